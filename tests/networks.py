"""Random networks of the paper's kinds, with their truth."""

from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import recon


class Truth(NamedTuple):
    coupling: np.ndarray
    parameters: dict
    run: xr.Dataset


def random_links(rng, nodes, degree, low, high):
    """An undirected random graph whose two directions have weights of their own."""
    graph = nx.gnm_random_graph(nodes, nodes * degree // 2, seed=int(rng.integers(2**31)))
    return nx.to_numpy_array(graph) * rng.uniform(low, high, (nodes, nodes))


def _run(model, rng, coupling, ranges, initial, samples, dt=0.01, **noise):
    parameters = {name: rng.uniform(*ends, len(coupling)) for name, ends in ranges.items()}
    start = {name: rng.uniform(*ends, len(coupling)) for name, ends in initial.items()}
    run = recon.simulate(
        model, np.arange(samples) * dt, parameters=parameters, initial=start, graph=coupling,
        seed=rng, progress=False, **noise,
    )  # fmt: skip
    return Truth(coupling, parameters, run)


def lorenz_network(seed, nodes=16, samples=20_000, process_noise=0.01, **noise):
    rng = np.random.default_rng(seed)
    return _run(
        recon.systems.lorenz_network(), rng, random_links(rng, nodes, 4, 0.05, 0.2),
        {"a": (10, 12), "r": (28, 30), "b": (2.6, 2.8)},
        {"x": (-15, 15), "y": (-15, 15), "z": (10, 40)},
        samples, process_noise=process_noise, **noise,
    )  # fmt: skip


def neurons(seed, nodes=25, samples=300_000):
    rng = np.random.default_rng(seed)
    return _run(
        recon.systems.fitzhugh_nagumo(), rng, random_links(rng, nodes, 4, 0, 1),
        {"a": (0.3, 0.5), "b": (0.5, 0.7), "c": (-0.04, -0.03)}, {"v": (-1, 1), "w": (-1, 1)},
        samples, process_noise=0.01,
    )  # fmt: skip


def genes(seed, nodes=6, runs=5, **noise):
    """The run is a list: only transients from scattered starts tell the Hill coefficients."""
    rng = np.random.default_rng(seed)
    coupling = 0.1 * ((random_links(rng, nodes, 2, 1, 1) + np.roll(np.eye(nodes), 1, axis=0)) > 0)
    parameters = {"a": rng.uniform(-0.3, -0.1, nodes), "kappa": rng.choice([2.0, 3, 4], nodes)}
    found = [
        recon.simulate(
            recon.systems.gene_regulation(), np.arange(300) * 0.1, parameters=parameters,
            initial={"g": rng.uniform(0.1, 3, nodes)}, graph=coupling, seed=rng, **noise,
        )
        for _ in range(runs)
    ]  # fmt: skip
    return Truth(coupling, parameters, found)


def link_scores(fit, truth, candidates=None, active=None):
    """Over the links into active nodes: median error, F1 and the 95% intervals' coverage."""
    nodes = len(truth.coupling)
    scored = ~np.eye(nodes, dtype=bool) if candidates is None else candidates != 0
    if active is not None:
        scored = scored & np.asarray(active)[:, None]
    error = np.abs(fit.coupling.values - truth.coupling)[scored]
    found, real = (nx.to_numpy_array(fit.graph()).T != 0)[scored], (truth.coupling != 0)[scored]
    f1 = 2 * (found & real).sum() / (found.sum() + real.sum())
    return np.median(error), f1, np.mean(error < 1.96 * fit.coupling_stderr.values[scored])


def oscillators(seed, nodes=32, weight=1 / 32, samples=20_000, spread=20, degree=4, **noise):
    """Kuramoto oscillators on a connected graph. The last, to be hidden, are not neighbours."""
    rng = np.random.default_rng(seed)
    while not nx.is_connected(graph := nx.from_numpy_array(random_links(rng, nodes, degree, 1, 1))):
        pass
    apart = nx.maximal_independent_set(graph, seed=int(rng.integers(2**31)))
    order = [*apart, *(i for i in graph if i not in apart)][::-1]
    return _phases(rng, weight * nx.to_numpy_array(graph, order), spread, samples, **noise)


def cluster(seed, hidden=20, inner=40, samples=20_000, **noise):
    """Hidden oscillators linked among themselves, each with one measured neighbour."""
    rng = np.random.default_rng(seed)
    inside, one = random_links(rng, hidden, 2 * inner // hidden, 1, 1), np.eye(hidden)
    return _phases(rng, 0.5 * np.block([[0 * one, one], [one, inside]]), 20, samples, **noise)


def _phases(rng, coupling, spread, samples, **noise):
    ranges, initial = {"omega": (0, spread)}, {"theta": (0, 2 * np.pi)}
    return _run(recon.systems.kuramoto(), rng, coupling, ranges, initial, samples, **noise)


LINEAR = recon.Model({"x": "b - d*x"}, {"b": 0.005, "d": 0.01}, coupling={"x": "x_j"})
LINEAR_NOISE = {"process_noise": 2e-5, "measurement_noise": 0.03}
ROSSLER = recon.Model(
    {"x": "-w*y - z", "y": "w*x + a*y", "z": "b + z*(x - c)"},
    {"w": 1, "a": 0.15, "b": 0.3, "c": 5},
    coupling={"x": "x_j - x"},
)
WAVES = {f"{wave}{k}": f"{wave}({k}*(theta_j - theta))" for k in (1, 2) for wave in ("sin", "cos")}
FOURIER = recon.systems.kuramoto().replace(coupling={"theta": WAVES})


def short_runs(seed, nodes=10, runs=5, samples=21, push=0):
    """A stable linear network that relaxes under noise, as in a gene expression study.

    With a `push`, a third of the nodes are driven from outside during the first half of each run.
    """
    rng, growth = np.random.default_rng(seed), 0
    while growth > -0.002:
        graph = nx.gnm_random_graph(nodes, 3 * nodes // 2, int(rng.integers(2**31)), directed=True)
        sizes = rng.uniform(0.004, 0.01, (nodes, nodes)) * rng.choice([-1, 1], (nodes, nodes))
        coupling, d = nx.to_numpy_array(graph) * sizes, rng.uniform(0.008, 0.015, nodes)
        growth = np.linalg.eigvals(coupling - np.diag(d)).real.max()
    parameters = {"b": 0.5 * (d - coupling.sum(axis=1)), "d": d}
    model = LINEAR.replace(equations={"x": "b - d*x + u"}, inputs={"u": "hold"})
    times, found = np.arange(samples) * 50.0, []
    for _ in range(runs):
        u = np.outer(times < times[-1] / 2, rng.choice([-push, push, 0, 0, 0, 0], nodes))
        run = recon.simulate(
            model, times, parameters=parameters, graph=coupling, inputs={"u": u}, seed=rng,
            initial={"x": rng.normal(0.5, 0.25, nodes)}, **LINEAR_NOISE,
        )  # fmt: skip
        found.append(run[["x"]])
    return Truth(coupling, parameters, found)


def rosslers(seed, flaw=None, nodes=12):
    """x alone, with 2% noise. The flaw is a "term" that ROSSLER lacks, or "sensors" 10% off."""
    rng = np.random.default_rng(seed)
    sources = [rng.permutation(np.arange(nodes - 1) < 3) for _ in range(nodes)]
    coupling = np.array([np.insert(row, i, False) for i, row in enumerate(sources)])
    x = "-w*y - z - 0.0008*x^3" if flaw == "term" else "-w*y - z"
    truth = _run(
        ROSSLER.replace(equations={**ROSSLER.equations, "x": x}), rng,
        coupling * rng.uniform(0.01, 0.03, coupling.shape),
        {"w": (0.85, 1.15), "a": (0.2, 0.2), "b": (0.2, 0.2), "c": (5.4, 6)},
        {"x": (-4, 4), "y": (-4, 4), "z": (0, 0.2)}, 5000, 0.1, measurement_noise=0.1,
    )  # fmt: skip
    gain, offset = (flaw == "sensors") * rng.uniform(-0.1, 0.1, (2, nodes))
    return truth._replace(run=(truth.run["x"] * (1 + gain) + 5 * offset).to_dataset())


def lagged_wave(lead):
    return np.sin(lead - 1) + 0.5 * np.sin(2 * lead)


def lagged_oscillators(seed, nodes=25, samples=10_000, degree=4):
    """Coupled through `lagged_wave`."""
    rng, term = np.random.default_rng(seed), "sin(theta_j - theta - 1) + sin(2*(theta_j - theta))/2"
    return _run(
        FOURIER.replace(coupling={"theta": term}), rng, random_links(rng, nodes, degree, 0.1, 0.3),
        {"omega": (0, 6)}, {"theta": (0, 2 * np.pi)}, samples, 0.05, process_noise=1e-3,
    )  # fmt: skip


def dream4(folder, name, genes=10):
    """One of that challenge's networks (Marbach et al., PNAS 107, 6286, 2010)."""
    rows = pd.read_csv(folder / f"dream4_{name}_series.tsv", sep="\t").dropna().to_numpy()
    links = pd.read_csv(folder / f"dream4_{name}_links.tsv", sep="\t", header=None)
    coupling = np.zeros((genes, genes))
    for source, target, real in links.to_numpy():
        coupling[int(target[1:]) - 1, int(source[1:]) - 1] = real
    runs = [
        xr.Dataset({"x": (("time", "node"), run[:, 1:])}, {"time": run[:, 0]})
        for run in rows.reshape(-1, 21, genes + 1)
    ]
    return Truth(coupling, {}, runs)


def by_ridge(series):
    """Standardised weights of each sample on the one before, with a penalty of their number."""
    before, after = (np.concatenate([x[k:][: len(x) - 1] for x in series]) for k in (0, 1))
    complete = ~np.isnan(before + after).any(axis=1)
    before, after = stats.zscore(before[complete]), stats.zscore(after[complete])
    penalty = np.sqrt(len(before)) * np.eye(before.shape[1])
    return np.linalg.lstsq(np.r_[before, penalty], np.r_[after, 0 * penalty])[0].T


def by_least_squares(runs):
    """The links' t values, from regressing each forward difference on all the series."""
    x = np.concatenate([run["x"].values[:-1] for run in runs])
    change = np.concatenate([np.diff(run["x"].values, axis=0) for run in runs])
    design = np.c_[x, np.ones(len(x))]
    weights, squares, *_ = np.linalg.lstsq(design, change)
    variance = np.outer(squares, np.linalg.inv(design.T @ design).diagonal()[:-1])
    return weights[:-1].T / np.sqrt(variance / (len(x) - design.shape[1]))


def t_values(fit):
    return (fit.coupling / fit.coupling_stderr).values


def auroc(t, coupling):
    """The chance that a real link outranks an absent one."""
    others = ~np.eye(len(t), dtype=bool)
    real, absent = (np.abs(t[others & ((coupling != 0) == kind)]) for kind in (True, False))
    return np.mean(real[:, None] > absent)


def discoveries(t, coupling):
    """How many false and true links Benjamini and Hochberg's rule keeps at 1%."""
    others = ~np.eye(len(t), dtype=bool)
    kept = stats.false_discovery_control(2 * stats.norm.sf(np.abs(t[others]))) <= 0.01
    return np.sum(kept & (coupling[others] == 0)), np.sum(kept & (coupling[others] != 0))


LANDAU = recon.Model(
    {"x": "(mu - x^2 - y^2)*x - w*y", "y": "(mu - x^2 - y^2)*y + w*x"},
    {"mu": 0.5, "w": 2},
    coupling={"x": "x_j - x"},
)


class Kind(NamedTuple):
    """Of nodes whose first state is measured."""

    model: recon.Model
    parameters: dict  # their ranges
    initial: dict
    weights: tuple[float, float]
    step: float
    samples: int


KINDS = {
    "Stuart-Landau": Kind(
        LANDAU, {"mu": (0.8, 1.2), "w": (1, 3.6)}, {"x": (-1, 1), "y": (-1, 1)},
        (0.1, 0.2), 0.1, 1500,
    ),
    "FitzHugh-Nagumo": Kind(
        recon.systems.fitzhugh_nagumo(), {"a": (0.1, 0.3), "b": (0.4, 0.9), "c": (-0.06, -0.03)},
        {"v": (-1, 1), "w": (-1, 1)}, (0.03, 0.08), 0.1, 3000,
    ),
    "Rössler": Kind(
        ROSSLER, {"w": (0.85, 1.2), "a": (0.15, 0.18), "b": (0.2, 0.2), "c": (9, 10)},
        {"x": (-8, 8), "y": (-8, 8), "z": (0, 0.2)}, (0.02, 0.05), 0.1, 3000,
    ),
    "Lorenz": Kind(
        recon.systems.lorenz_network(), {"a": (10, 12), "r": (28, 34), "b": (2.5, 2.8)},
        {"x": (-15, 15), "y": (-15, 15), "z": (10, 40)}, (0.2, 0.4), 0.01, 5000,
    ),
}  # fmt: skip


def of_kind(kind, seed, nodes=6, degree=3, symmetric=False, noise=0.02, **options):
    """A connected network past its transient, and the noisy first state of all its nodes.

    The last two nodes have two neighbours or more. The `noise` is a share of that state's spread.
    """
    rng = np.random.default_rng(seed)
    while True:
        coupling = random_links(rng, nodes, degree, *kind.weights)
        if nx.is_connected(nx.from_numpy_array(coupling)) and (coupling > 0).sum(0)[-2:].min() > 1:
            break
    coupling = np.triu(coupling) + np.triu(coupling).T if symmetric else coupling
    truth = _run(
        kind.model, rng, coupling, kind.parameters, kind.initial, kind.samples + 500, kind.step,
        **options,
    )  # fmt: skip
    run = truth.run.isel(time=slice(500, None))
    run = run.assign_coords(time=np.arange(kind.samples) * kind.step)
    x = run[kind.model.states[0]]
    data = (x + rng.normal(0, noise * float(x.std()), x.shape)).to_dataset()
    return truth._replace(run=run), data
