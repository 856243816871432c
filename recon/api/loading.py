"""`load`: what `Fit.save` or `Tracker.save` wrote."""

from typing import Any

from ..data import storage
from . import saved_fits
from .result import Fit
from .tracker import Tracker


def load(path: storage.PathLike) -> Any:
    """The Fit or the Tracker saved at `path`. A damaged or too new file raises ValueError."""
    dataset = storage.read(path)
    with storage.damage_reported(path):
        if dataset.attrs["recon_kind"] == "Tracker":
            return Tracker._restored(dataset)
        return Fit(**saved_fits.restore(dataset))
