"""New figures, which pyplot manages as any other, and which a notebook shows once."""

from typing import Any

import matplotlib.figure
import matplotlib.pyplot as plt


class Figure(matplotlib.figure.Figure):
    def _repr_mimebundle_(self, **options: Any) -> None:
        """A notebook is about to show it, so it must not be among the open figures shown later."""
        if "inline" in plt.get_backend():
            plt.close(self)


def new_figure(width: float, height: float) -> matplotlib.figure.Figure:
    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=Figure)
