"""Open and close a notebook.

A notebook writes no file. It marks its figure and scores among its outputs, and ``companion.run``
collects them, so playing with a notebook cannot disturb the committed figures.
"""

import io
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure

import recon
from companion.claims import Claim, table


def begin() -> None:
    """Apply the house style, and silence the failed fits that the notebooks count themselves."""
    plt.style.use(Path(__file__).with_name("figure.mplstyle"))
    warnings.simplefilter("ignore", recon.ConvergenceWarning)


def show_figure(figure: Figure, caption: str) -> None:
    """Show the notebook's figure, and mark it for the gallery."""
    png = io.BytesIO()
    figure.savefig(png, format="png", metadata={"Software": None})
    plt.close(figure)
    display(Image(png.getvalue()), metadata={"caption": caption})
    display(Markdown(caption))


def show_claims(*claims: Claim, gist: str = "", lead: int = 0) -> None:
    """Show the notebook's verdicts, and mark them for the gallery.

    ``gist`` puts the main claim, ``claims[lead]``, in a few words for the gallery's first screen.
    """
    headline = {"gist": gist or claims[lead]["paper"], "lead": lead}
    display(Markdown(table(list(claims))), metadata={"claims": claims, **headline})
