"""`worth_measuring` beside real refits, and its time on large networks, for docs/accuracy.md.

python benchmarks/worth.py [first seed] [picks | times] [part of a case's name]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from joblib import Parallel, delayed

import recon

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from networks import KINDS, lorenz_network, of_kind, oscillators  # noqa: E402


def of_a_kind(name: str, seed: int, nodes: int = 6, **options) -> tuple:
    """A model, a noisy run, what is measured of it, and the candidate links."""
    kind = KINDS[name]
    truth, data = of_kind(kind, seed, nodes=nodes, **options)
    (measured,) = data
    rng = np.random.default_rng(seed)
    noise = {k: float((data[measured] - truth.run[measured]).std()) for k in kind.model.states}
    run = truth.run.map(lambda x: x + rng.normal(0, noise[x.name], x.shape)).assign(data)
    return kind.model, run, data.where(data.node < nodes - 1), truth.coupling != 0, noise


def phases(seed: int, nodes: int = 14, hidden: int = 5) -> tuple:
    noise = {"theta": 0.02}
    truth = oscillators(seed, nodes, 0.3, 4000, degree=3, measurement_noise=noise)
    data = truth.run.where(truth.run.node < nodes - hidden)
    return recon.systems.kuramoto(), truth.run, data, truth.coupling != 0, noise


def lorenz(seed: int) -> tuple:
    run = lorenz_network(seed, 100, 5000, measurement_noise=0.1).run
    return recon.systems.lorenz_network(), run, run[["x"]], None, None


PICKS = {
    "Stuart–Landau, 1 of 6 hidden": lambda seed: of_a_kind("Stuart-Landau", seed),
    "The same under process noise": lambda seed: of_a_kind(
        "Stuart-Landau", seed, process_noise=1e-3
    ),
    "Kuramoto, 5 of 14 hidden": phases,
}
TIMES = {
    "Lorenz, every link unknown": lorenz,
    "Kuramoto, 5 hidden": lambda seed: phases(seed, 100),
    "Stuart–Landau, 1 hidden": lambda seed: of_a_kind("Stuart-Landau", seed, 100),
}


def errors(fit: recon.Fit, graph: np.ndarray) -> np.ndarray:
    return np.r_[fit.table()["stderr"], fit.coupling_stderr.values[graph]]


def rank(model: recon.Model, run: xr.Dataset, data: xr.Dataset, graph, noise) -> float:
    """Of the first pick's node, among the nodes by their best series in a real refit.

    It is NaN where a fit leaves errors open, which counts as a miss.
    """
    warnings.simplefilter("ignore")
    fit = recon.fit(model, data, graph=graph, progress=False)
    table = fit.worth_measuring(noise=noise, progress=False)
    for row, (name, node, *_) in table.iterrows():
        more = data.combine_first(run[[name]].where(run.node == node))
        refit = recon.fit(model, more, graph=graph, start=fit, progress=False)
        table.loc[row, "refit"] = np.exp(np.log(errors(fit, graph) / errors(refit, graph)).mean())
        table.loc[row, "converged"] = refit.converged
    print(fit.converged, table, sep="\n", file=sys.stderr, flush=True)
    return float(table.groupby("node")["refit"].max().rank(ascending=False)[table["node"][0]])


def main(first: str = "1000", task: str = "", part: str = "") -> None:
    warnings.simplefilter("ignore", recon.ConvergenceWarning)
    for name, case in PICKS.items() if task != "times" else ():
        if part in name:
            seeds = range(int(first), int(first) + 10)
            print(name, Parallel(-1)(delayed(rank)(*case(seed)) for seed in seeds), flush=True)
    for name, case in TIMES.items() if task != "picks" else ():
        if part in name:
            model, _, data, graph, _ = case(int(first))
            began = time.process_time()
            fit = recon.fit(model, data, graph=graph, progress=False)
            fitted = time.process_time()
            count = len(fit.worth_measuring(progress=False))
            seconds = f"fit {fitted - began:.0f} s, then {time.process_time() - fitted:.0f} s"
            print(f"{name}: converged {fit.converged}, {count} series, {seconds}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
