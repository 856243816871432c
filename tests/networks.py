"""Random networks of the paper's kinds, with their truth."""

from typing import NamedTuple

import networkx as nx
import numpy as np
import xarray as xr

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
