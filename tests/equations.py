"""Systems whose equations `discover` is to find, integrated by SciPy, with the right terms."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import recon


class Case(NamedTuple):
    model: recon.Model
    data: pd.DataFrame
    terms: dict
    truth: dict  # coefficients by (equation, term)


def record(rates, start, dt, samples, names, seed, noise=0.02, skipped=0):
    """Of the first states, or of those whose name is not "_"."""
    rng, t = np.random.default_rng(seed), np.arange(samples) * dt
    start = np.array(start) * rng.uniform(0.7, 1.3, len(start))
    y = solve_ivp(rates, (-skipped, t[-1]), start, "DOP853", t, rtol=1e-10, atol=1e-10).y
    y = y + noise * y.std(axis=1, keepdims=True) * rng.normal(size=y.shape)
    series = {name: row for name, row in zip(names, y, strict=False) if name != "_"}
    return pd.DataFrame(series, pd.Index(t, name="time"))


def lorenz_rates(_, u):
    return [10 * (u[1] - u[0]), 28 * u[0] - u[1] - u[0] * u[2], u[0] * u[1] - 8 / 3 * u[2]]


def rossler_rates(_, u):
    return [-u[1] - u[2], u[0] + 0.2 * u[1], 0.2 + u[2] * (u[0] - 5.7)]


def van_der_pol(seed, mu=2, names="x", **options):
    def rates(_, u):
        return [u[1], mu * (1 - u[0] ** 2) * u[1] - u[0]]

    data = record(rates, [0.1, 0], 0.02, 3000, names, seed, **options)
    truth = {("v", "x"): -1, ("v", "v"): mu, ("v", "x^2*v"): -mu}
    return Case(recon.Model({"x": "v", "v": "0"}), data, {"v": 3}, truth)


def duffing(seed):
    def rates(t, u):
        return [u[1], u[0] - u[0] ** 3 - 0.3 * u[1] + 0.5 * np.cos(1.2 * t)]

    model = recon.Model({"x": "v", "v": "f*cos(1.2*t)"}, {"f": 1})
    truth = {("v", "x"): 1, ("v", "v"): -0.3, ("v", "x^3"): -1}
    return Case(model, record(rates, [1, 0], 0.05, 4000, "x", seed), {"v": 3}, truth)


def jerk(seed):
    """Genesio and Tesi's, Automatica 28, 531 (1992)."""

    def rates(_, u):
        return [u[1], u[2], -0.45 * u[2] - 1.1 * u[1] - u[0] + u[0] ** 2]

    truth = {("a", "x"): -1, ("a", "v"): -1.1, ("a", "a"): -0.45, ("a", "x^2"): 1}
    data = record(rates, [0.1, 0.1, 0], 0.05, 5000, "x", seed)
    return Case(recon.Model({"x": "v", "v": "a", "a": "0"}), data, {"a": 2}, truth)


def lorenz(seed, **options):
    """With y for x', which fixes what the hidden state means."""
    data = record(lorenz_rates, [1, 1, 20], 0.01, 4000, "x_z", seed, skipped=5, **options)
    truth = {("y", "x"): 270, ("y", "y"): -11, ("y", "x*z"): -10}
    truth |= {("z", "z"): -8 / 3, ("z", "x^2"): 1, ("z", "x*y"): 0.1}
    return Case(recon.Model({"x": "y", "y": "0", "z": "0"}), data, {"y": 2, "z": 2}, truth)


def known_lorenz(seed, lacking=("z", "x*y", 1), terms=None):
    equations = {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "-b*z + x*y"}
    return _known(equations, {"a": 8, "r": 20, "b": 2}, lacking, terms)._replace(
        data=record(lorenz_rates, [1, 1, 20], 0.01, 4000, "x", seed, skipped=5)
    )


def known_rossler(seed, lacking=("z", "x*z", 1), terms=None):
    equations = {"x": "-y - z", "y": "x + a*y", "z": "b - c*z + x*z"}
    return _known(equations, {"a": 0.15, "b": 0.3, "c": 5}, lacking, terms)._replace(
        data=record(rossler_rates, [3, 3, 0.1], 0.05, 4000, "x", seed, skipped=50)
    )


def _known(equations, guesses, lacking, terms):
    truth = {}
    if lacking:
        state, text, truth[lacking[:2]] = lacking
        equations[state] = equations[state].replace(f" {'+' if lacking[2] > 0 else '-'} {text}", "")
    return Case(recon.Model(equations, guesses), None, terms or dict.fromkeys("xyz", 2), truth)


def kept(fit):
    """The estimates of the terms that were kept."""
    return {(t.equation, t.term): t.estimate for t in fit.terms.itertuples() if t.kept}
