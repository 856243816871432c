"""Default fits of public systems from one noisy state, for docs/accuracy.md.

python benchmarks/suites.py [--off 3 10 100] [--seeds 0 1 2] [--state 0] [names or suites]

38 chaotic flows of dysts (Gilpin, 2021) and 31 textbook systems of ODEBench (d'Ascoli et al.,
2024), made with SciPy. Each guess is the truth times or divided by up to a factor. The manual's
seeds are 27001 to 27003.
"""

import argparse
import time
import tomllib
import warnings
from collections import Counter
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sympy
from joblib import Parallel, delayed
from scipy.integrate import solve_ivp

import recon

SUITES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
NOISE = 0.02
OUTCOMES = "right", "loose", "false alarm", "failed, says so", "wrong in silence", "raised"


def true_path(suite: str, name: str) -> pd.DataFrame:
    """By SciPy, so that recon's integrator is not its own witness."""
    equations, truth, record = SUITES[suite][name].values()
    symbols = {k: sympy.Symbol(k) for k in ["t", *equations, *truth]}
    rates = [sympy.sympify(text, symbols).subs(truth) for text in equations.values()]
    arguments = symbols["t"], [symbols[k] for k in equations]
    slope = sympy.lambdify(arguments, rates, ["math", {"sign": np.sign}])
    t = np.linspace(0, record["span"], record["samples"])
    run = solve_ivp(slope, t[[0, -1]], record["initial"], "LSODA", t, rtol=1e-10, atol=1e-12)
    return pd.DataFrame(run.y.T, pd.Index(t, name="time"), list(equations))


def job(suite: str, name: str, off: float, seed: int, state: int = 0) -> tuple[Any, ...]:
    """The model with guesses up to `off` times wrong, the data, and the series without noise."""
    equations, truth, record = SUITES[suite][name].values()
    rng, path = np.random.default_rng(record["seed"] + seed), true_path(suite, name)
    clean = path.iloc[:, state % len(equations)]
    data = clean + NOISE * clean.std(ddof=0) * rng.standard_normal(len(clean))
    guesses = {k: value * off ** rng.uniform(-1, 1) for k, value in truth.items()}
    return recon.Model(equations, guesses), data.to_frame(), clean


def outcome(fit: recon.Fit, truth: dict[str, float], clean: pd.Series) -> str:
    table = fit.table().drop(fit.unidentifiable)
    true = pd.Series(truth)[table.index]
    allowed = np.maximum(0.05 * true.abs(), 4 * table["stderr"])
    solutions = [table["estimate"], *(row for _, row in fit.alternatives[table.index].iterrows())]
    found = any(((solution - true).abs() < allowed).all() for solution in solutions)
    error = np.sqrt(np.mean((fit.states[clean.name].values - clean.values) ** 2))
    close = error < 0.6 * NOISE * clean.std()
    if fit.converged:
        return "wrong in silence" if not found else "right" if close else "loose"
    return "false alarm" if found and close else "failed, says so"


def trial(suite: str, name: str, off: float, seed: int, state: int) -> tuple[str, float, str]:
    """The outcome, the processor time and the message."""
    warnings.simplefilter("ignore")
    model, data, clean = job(suite, name, off, seed, state)
    began = time.process_time()
    try:
        fit = recon.fit(model, data, progress=False)
    except Exception as error:
        return "raised", time.process_time() - began, repr(error)
    spent = time.process_time() - began
    return outcome(fit, SUITES[suite][name]["truth"], clean), spent, fit.message


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--off", nargs="+", type=float, default=[3, 10, 100])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--state", type=int, default=0, help="which one is measured")
    given, rows = parser.parse_args(), []
    for off, suite in product(given.off, SUITES):
        names = [k for k in SUITES[suite] if not given.names or {k, suite} & set(given.names)]
        if not (jobs := list(product(names, given.seeds))):
            continue
        work = (delayed(trial)(suite, name, off, seed, given.state) for name, seed in jobs)
        counts, times = Counter[str](), []
        results = Parallel(-1, return_as="generator", batch_size=1)(work)
        for (name, seed), (result, spent, message) in zip(jobs, results, strict=True):
            counts[result] += 1
            times.append(spent)
            if result != "right" or spent > 10:
                print(f"{name}, {off:g}x, seed {seed}: {result}, {spent:.0f} s. {message:.100}")
        spans = f"{np.median(times):.1f} s", f"{max(times):.0f} s"
        rows.append([suite, f"{off:g}×", len(jobs), *(counts[k] for k in OUTCOMES), *spans])
    header = ["Suite", "Guesses", "Runs", *map(str.capitalize, OUTCOMES), "Median", "Longest"]
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")


if __name__ == "__main__":
    main()
