"""From a Fit, which may have been loaded, back to its problem and on to its profiles."""

from typing import TYPE_CHECKING

import numpy as np

from ..methods.default.groups import Network
from ..methods.default.profile import Profile, profiles, restored
from ..util import checks
from ..util.parallel import one_blas_thread
from ..util.progress import progress_bar
from .arguments import make_problem

if TYPE_CHECKING:
    from .result import Fit


def of_fit(fit: "Fit", level: float, progress: bool) -> list[Profile]:
    if not 0 < checks.number(level, "`level`") < 1:
        raise ValueError(f"`level` must be between 0 and 1, such as 0.95, not {level}.")
    if fit.method != "default" or fit.coupling is not None or "memory" in fit.settings:
        which = "a network" if fit.coupling is not None else "the paper's scheme or a Tracker"
        raise ValueError(
            f"`intervals` cannot take {which}: it needs the default `fit` of a single system."
        )
    estimate, stderr = fit.table().values.T
    if np.isnan(stderr).any():
        raise ValueError(f"This fit found no optimum, and so has no `intervals`. {fit.message}")
    model, given = fit.model, fit.settings.get
    noise = given("process_noise"), given("measurement_noise")
    used = {k: fit.data[k].where(v.notnull()) for k, v in fit.residuals.items()}
    problem = make_problem(model, fit.data.assign(used), None, False, *noise)
    states = fit.states[list(model.states)].to_dataarray().transpose(..., "variable")
    paths = [
        states.isel(run=k, missing_dims="ignore").sel(time=run.times).values
        for k, run in enumerate(problem.experiments)
    ]
    deviation = [float(fit.measurement_noise.get(name, 1)) for name in model._observables]
    q = [2 * float(fit.process_noise[name]) for name in model.states]
    net, levels = Network(problem), np.r_[q, np.nan_to_num(np.square(deviation), nan=1)]
    whole = net.parts(net.groups[0], net.groups[0].links)[0]
    bar = progress_bar("profiles", None, progress, "steps")
    with np.errstate(all="ignore"), one_blas_thread(), bar:
        whole.report = lambda _: bar.update()
        return profiles(restored(whole, estimate, paths, levels), level)
