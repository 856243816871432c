"""`load`: what `Fit.save` or `Tracker.save` wrote."""

from typing import Any

from ..data import storage
from . import saved_fits
from .result import Fit
from .tracker import Tracker


def load(path: storage.PathLike) -> Any:
    """The Fit or the Tracker saved at `path`. A damaged or too new file raises ValueError.

    Returns
    -------
    Fit or Tracker
        As it was when it was saved, by this release or an earlier one.

    Examples
    --------
    >>> model = recon.Model({"x": "-k*x"}, {"k": 0.5})
    >>> recon.fit(model, recon.simulate(model, np.arange(10))).save("decay.nc")
    >>> round(float(recon.load("decay.nc").parameters.k), 3)
    0.5
    """
    dataset = storage.read(path)
    with storage.damage_reported(path):
        if dataset.attrs["recon_kind"] == "Tracker":
            return Tracker._restored(dataset)
        return Fit(**saved_fits.restore(dataset))
