"""Parameters, links and hidden trajectories from a few noisy series."""

from . import datasets, metrics, systems
from .fitting import ConvergenceWarning, fit
from .gradient_flow import GradientFlow
from .model import Model
from .result import Fit
from .simulation import BlowUpError, simulate

__all__ = [
    "BlowUpError",
    "ConvergenceWarning",
    "Fit",
    "GradientFlow",
    "Model",
    "datasets",
    "fit",
    "metrics",
    "simulate",
    "systems",
]
