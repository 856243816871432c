"""What users call: arguments are checked on the way in, and arrays labelled on the way out."""

from importlib import import_module
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """The reference names `recon.api.petab.PetabProblem`, whose module loads on first use."""
    if name == "petab":
        return import_module(".petab", __name__)
    raise AttributeError(f"module 'recon.api' has no attribute {name!r}")
