"""One small job for each route through `fit`: a lag, driven by an input, on one node or two."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import recon


class Setting(NamedTuple):
    """A kind of job, and the route that it must take. A stream has none."""

    route: str | None
    nodes: int
    runs: int
    samples: int
    step: float
    noise: float = 0.01


# A node has one candidate link, or two with layers: 28 samples are few, and 80 are many.
# A Tracker starts to filter after 2,000 times.
SETTINGS = {
    "flow": Setting("flow", 1, 2, 400, 0.05, noise=1e-5),
    "hidden": Setting("hidden", 2, 2, 400, 0.1, noise=0.005),
    "trajectory": Setting("trajectory", 1, 2, 20, 0.5),
    "general": Setting("general", 1, 2, 20, 0.5),
    "unlinked": Setting("general", 2, 2, 20, 0.5),
    "network": Setting("network", 2, 2, 40, 0.5),
    "joint": Setting("joint", 2, 2, 14, 0.5),
    "tracker": Setting(None, 1, 1, 2100, 0.25),
}
LAG = {"x": "g*u - k*x"}
RATES = np.array([1.0, 1.4])
LINKS = np.array([[0, 0.3], [0.5, 0]])
FLOW = recon.GradientFlow(2, 0.5, passes=20)
# Without `starts`, a search that cannot agree with itself would take minutes to fail its test.
WITHIN_BOUNDS = {"process_noise": 0, "starts": 30}


@dataclass(frozen=True)
class Job:
    """The arguments of a Model and of its fit, the runs, and the truth behind them."""

    setting: str
    model: dict[str, Any]
    runs: list[xr.Dataset]
    options: dict[str, Any]
    truth: dict[str, Any]

    def with_model(self, **changes):
        return replace(self, model=self.model | changes)

    def with_options(self, **changes):
        return replace(self, options=self.options | changes)

    def with_runs(self, change):
        return replace(self, runs=[change(run) for run in self.runs])

    def fit(self):
        model = recon.Model(**self.model)
        if self.setting == "tracker":
            return recon.Tracker(model, **self.options).update(self.runs[0])
        return recon.fit(model, self.runs, progress=False, **self.options)


def waves(times, nodes, run):
    """Over (time, node): positive, and of another frequency at each node."""
    return 1.2 + np.sin(np.outer(times, [0.9, 1.7][:nodes]) + 2 * run)


def job(
    setting,
    seed,
    *,
    linked=False,
    samples=None,
    drive=waves,
    truth=None,
    by_run=({}, {}),
    links=LINKS,
    size=1.0,
    level=None,
    process_noise=None,
    **arguments,
):
    """Simulate the lag, or what `arguments` to its Model make of it.

    `linked` asks for a network where the setting takes both kinds. `by_run` holds each run's own
    parameters and constants. The states are of order `size`, and `level` is their noise.
    """
    _, nodes, count, usual, step, noise = SETTINGS[setting]
    rng = np.random.default_rng(seed)
    nodes = 2 if linked and setting in ("flow", "tracker") else nodes
    if setting == "tracker" and nodes > 1:
        usual = 250  # 2,000 times of two nodes would have kernels compiled around the model
    times = step * np.arange(samples or usual)
    truth = {"k": RATES if nodes > 1 else RATES[0]} | (truth or {})
    model = {
        "equations": LAG,
        "parameters": {name: 0.7 * float(np.mean(value)) for name, value in truth.items()},
        "constants": {"g": size},
        "inputs": {"u": "linear"},
        "coupling": {"x": "x_j"} if nodes > 1 else None,
    } | arguments
    graph = None
    if nodes > 1:
        graph = 0 * links if setting == "unlinked" else links
    system = recon.Model(**model)
    free = [] if system.steady else [name for name in system.states if name not in system.initial]
    runs = []
    for number, own in enumerate(by_run[:count]):
        constants = {name: own[name] for name in own if name in system.constants}
        u = drive(times, nodes, number)
        run = recon.simulate(
            system.replace(constants=model["constants"] | constants) if constants else system,
            times,
            parameters=truth | {name: own[name] for name in own if name in truth},
            initial=dict.fromkeys(free, 2 * size),
            graph=graph,
            inputs={"u": u if nodes > 1 else u[:, 0]},
            process_noise=process_noise,
            measurement_noise=noise * size if level is None else level or None,
            seed=rng,
        )
        runs.append(run.assign(constants))
    made = Job(setting, model, runs, {}, truth | ({"coupling": graph} if nodes > 1 else {}))
    return _routed(made, free, size)


def _routed(made, free, size):
    """With what sends it down its route."""
    if made.setting == "flow":
        return made.with_options(method=FLOW)
    if made.setting == "unlinked":
        return made.with_options(graph=np.zeros((2, 2)))
    if made.setting == "hidden":
        measured = [name for name in made.runs[0] if name not in ("u", "g")]
        made = made.with_runs(lambda run: run.assign(run[measured].where(run.node == 1)))
        return made.with_options(start={"coupling": 0.7 * made.truth["coupling"]})
    if made.setting == "trajectory":
        guesses = made.model["parameters"] | {f"{name}0": 1.5 * size for name in free}
        made = made.with_model(
            parameters=guesses,
            initial=made.model.get("initial", {}) | {name: f"{name}0" for name in free},
            bounds={name: sorted([guess / 10, guess * 10]) for name, guess in guesses.items()},
        )
        return made.with_options(**WITHIN_BOUNDS)
    return made


def series(times, **columns):
    """A Dataset of columns over time, or over (time, node)."""
    variables = {name: (("time", "node")[: np.ndim(x)], x) for name, x in columns.items()}
    return xr.Dataset(variables, {"time": times})


def fatal_codes(fit):
    return sorted({finding.code for finding in fit.findings if finding.fatal})


def assert_sound(fit):
    assert not fatal_codes(fit), fit.message
