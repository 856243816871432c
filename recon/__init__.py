"""Parameters, links and hidden trajectories from a few noisy series.

A companion to Yan, Gui, Xu and Lan, New J. Phys. 25, 083011 (2023). To read the paper in code:

- The models: `recon/systems.py` has the Lorenz, FitzHugh-Nagumo, Kuramoto and gene equations.
- The scheme: `recon/paper/scheme.py` has Eqs. (2) to (9) for any model, in plain NumPy, with a
  Runge-Kutta step. `GradientFlow` is the same, compiled.
- The integrator: `recon/kernels/integrator.py` has the adaptive step, in numba, that `simulate` and
  the fits take.

To use it, write a `Model`, get data from `simulate` or `read`, and `fit` it:

    model = recon.systems.lorenz()
    run = recon.simulate(model, np.arange(5000) * 0.01, parameters={"a": 10, "r": 28, "b": 2.6})
    recon.fit(model, run[["x"]], method=recon.GradientFlow(alpha=3, gamma=0.01, passes=40))
    recon.fit(model, run[["x"]])  # the default fit: no settings, and error bars

What goes beyond the paper, the default fit included, loads when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .util import collector

with collector.paused(lasting=True):
    from . import systems
    from .api.fitting import fit
    from .api.result import ConvergenceWarning, Fit
    from .api.simulation import simulate
    from .model import Model
    from .paper.method import GradientFlow
    from .problem.free_run import BlowUpError
    from .version import __version__

if TYPE_CHECKING:
    from . import datasets, metrics
    from . import plotting as plotting
    from .api.discovery import discover
    from .api.loading import load
    from .api.petab import read_petab
    from .api.study.comparison import compare
    from .api.sweeps import sweep
    from .api.tracker import Tracker
    from .data.reading import read

__all__ = [
    "BlowUpError",
    "ConvergenceWarning",
    "Fit",
    "GradientFlow",
    "Model",
    "Tracker",
    "__version__",
    "compare",
    "datasets",
    "discover",
    "fit",
    "load",
    "metrics",
    "read",
    "read_petab",
    "simulate",
    "sweep",
    "systems",
]

_MODULES = "datasets", "metrics", "plotting"
_HOMES = {
    "Tracker": ".api.tracker",
    "compare": ".api.study.comparison",
    "discover": ".api.discovery",
    "load": ".api.loading",
    "read": ".data.reading",
    "read_petab": ".api.petab",
    "sweep": ".api.sweeps",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module 'recon' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES, *_HOMES})
