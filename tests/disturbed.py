"""Networks as they are recorded: each departs from its model in one everyday way."""

import networkx as nx
import numpy as np
import xarray as xr
from networks import LANDAU
from scipy import signal

import recon

RELAXING = recon.Model({"x": "-k*x"}, {"k": 1}, coupling={"x": "x_j"})
DIFFUSING = recon.Model({"x": "b - k*x"}, {"b": 1, "k": 1}, coupling={"x": "x_j - x"})
CLOCKS = recon.systems.kuramoto()
LAYERED = CLOCKS.replace(
    coupling={"theta": {wave: f"{wave}(theta_j - theta)" for wave in ("sin", "cos")}}
)
HEAT = recon.Model(
    {"T": "p*u + q - h*T"},
    {"p": 0.01, "q": 0.02, "h": 0.001},
    inputs={"u": "hold"},
    coupling={"T": "T_j - T"},
)
SUBSTEPS = 10


def recorded(step, **series):
    times = step * np.arange(len(next(iter(series.values()))))
    return xr.Dataset({k: (("time", "node"), x) for k, x in series.items()}, {"time": times})


def _slow(rng, shape, steps):
    """Noise of unit variance that is remembered for so many steps."""
    kept = np.exp(-1 / steps)
    return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(shape), axis=0)


def relaxing(
    seed, flaw=None, strength=1.0, nodes=8, links=10, samples=1500, step=0.25, noise=0.05, loads=1
):
    """The data and links of RELAXING nodes under noise, with links of ±0.5.

    What the nodes have in common acts on them by their `loads`.
    """
    rng = np.random.default_rng(seed)
    growth = np.inf
    while growth > 0.8:
        graph = nx.gnm_random_graph(nodes, links, int(rng.integers(2**31)), directed=True)
        coupling = nx.to_numpy_array(graph) * rng.choice([-0.5, 0.5], (nodes, nodes))
        growth = np.linalg.eigvals(coupling).real.max()
    h = step / SUBSTEPS
    count = samples * SUBSTEPS
    force = rng.standard_normal((count, nodes)) / np.sqrt(h)
    if flaw == "shared noise":
        force += loads * strength * rng.standard_normal((count, 1)) / np.sqrt(h)
    if flaw == "common drive":
        force += loads * strength * _slow(rng, (count, 1), 3 / h)
    if flaw == "coloured noise":
        force = _slow(rng, (count, nodes), strength / h)
    delay = round(strength / h) if flaw == "delay" else 0
    x = np.zeros((count, nodes))
    for k in range(delay, count - 1):
        x[k + 1] = x[k] + h * (force[k] - x[k] + coupling @ x[k - delay])
    x = x[::SUBSTEPS]
    if flaw == "crosstalk":
        x = x + 0.2 * strength * (np.roll(x, 1, axis=1) + np.roll(x, -1, axis=1))
    if flaw == "shared sensor noise":
        x = x + 0.3 * strength * x.std() * rng.standard_normal((samples, 1))
    return recorded(step, x=x + noise * x.std() * rng.standard_normal(x.shape)), coupling


def delayed_ring(seed, delay=0.5, nodes=5, samples=4000, diffusion=2e-3):
    """Phase oscillators, each pulled by where the one before it was a while ago."""
    rng = np.random.default_rng(seed)
    omega = 1 + 1.2 * np.arange(nodes) + rng.uniform(-0.3, 0.3, nodes)
    coupling = 0.3 * np.roll(np.eye(nodes), 1, axis=0)
    h = 0.05 / SUBSTEPS
    lag = round(delay / h)
    theta = np.zeros((lag + samples * SUBSTEPS, nodes))
    theta[: lag + 1] = rng.uniform(0, 2 * np.pi, nodes) + h * np.outer(np.arange(lag + 1), omega)
    kicks = np.sqrt(diffusion * h) * rng.standard_normal(theta.shape)
    before = np.roll(np.arange(nodes), 1)
    for k in range(lag, len(theta) - 1):
        lead = (theta[k - lag] + h / 2 * omega)[before] - (theta[k] + h / 2 * omega)
        theta[k + 1] = theta[k] + h * (omega + 0.3 * np.sin(lead)) + kicks[k]
    theta = theta[lag::SUBSTEPS]
    return recorded(0.05, theta=theta + rng.normal(0, 0.01, theta.shape)), coupling


def clocks(seed, spread=0.002, nodes=10, samples=600, band_pass=False):
    """Unlinked phases. With `band_pass`, as a filter and the Hilbert transform recover them."""
    rng = np.random.default_rng(seed)
    advance = rng.normal(0.26, spread, nodes) + rng.normal(0, 0.05, (samples + 100, nodes))
    theta = rng.uniform(0, 2 * np.pi, nodes) + advance.cumsum(axis=0)
    if band_pass:
        band = signal.butter(2, [1 / 36, 1 / 16], "bandpass", fs=1, output="sos")
        wave = np.cos(theta) + rng.normal(0, 0.2, theta.shape)
        theta = np.angle(signal.hilbert(signal.sosfiltfilt(band, wave, axis=0), axis=0))
    return recorded(1.0, theta=theta[50:-50]), np.zeros((nodes, nodes))


def limit_cycles(seed, nodes=8):
    """Unlinked LANDAU oscillators of like frequencies, of which x is measured."""
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 2 * np.pi, nodes)
    coupling = np.zeros((nodes, nodes))
    run = recon.simulate(
        LANDAU, 0.25 * np.arange(2000), parameters={"mu": 1, "w": rng.normal(2, 0.002, nodes)},
        graph=coupling, initial={"x": np.cos(phase), "y": np.sin(phase)}, process_noise=5e-4,
        measurement_noise=0.05, seed=rng,
    )  # fmt: skip
    return run[["x"]], coupling


def rod(seed, nodes=6, noise=0.15, shared=0.0):
    """Heat along a chain with links of 0.02, switched on and off at one end."""
    rng = np.random.default_rng(seed)
    times = 10.0 * np.arange(600)
    coupling = 0.02 * nx.to_numpy_array(nx.path_graph(nodes))
    run = recon.simulate(
        HEAT, times, parameters={"p": 0.15 * np.eye(nodes)[0], "q": 0.024, "h": 0.001},
        graph=coupling, inputs={"u": times % 1200 < 600}, initial={"T": 24},
        measurement_noise=noise, seed=rng,
    )  # fmt: skip
    run["T"] += xr.DataArray(rng.normal(0, shared, len(times)), dims="time")
    return run, coupling


def real_and_false(fit, coupling):
    """How many links of `graph()` among the measured nodes are there, and how many are not."""
    nodes = len(coupling)
    kept = nx.to_numpy_array(fit.graph(), weight=None).T[:nodes, :nodes] > 0
    return int(np.sum(kept & (coupling != 0))), int(np.sum(kept & (coupling == 0)))


def diffusing(seed, nodes=6, density=0.25, drive=0.0):
    """DIFFUSING nodes about levels of their own, with links of 0.4 to 0.8 and any slow `drive`."""
    rng = np.random.default_rng(seed)
    coupling = rng.uniform(0.4, 0.8, (nodes, nodes)) * (rng.random((nodes, nodes)) < density)
    np.fill_diagonal(coupling, 0)
    times = 0.2 * np.arange(1500)
    run = recon.simulate(
        DIFFUSING.replace(equations={"x": "b - k*x + u"}, inputs={"u": "linear"}), times,
        parameters={"b": rng.uniform(1, 5, nodes), "k": rng.uniform(0.8, 1.2, nodes)},
        inputs={"u": drive * _slow(rng, (len(times), 1), 25) * rng.uniform(0.6, 1.4, nodes)},
        graph=coupling, initial={"x": 3}, process_noise=0.5, measurement_noise=0.03, seed=rng,
    )  # fmt: skip
    return run[["x"]], coupling
