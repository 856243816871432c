"""How often the verdict errs, on problems drawn at random; prints tables of docs/accuracy.md.

python benchmarks/error_rates.py [--half report] [--first 30000] [--right 1500] [--wrong 300]
"""

import argparse
import time
import tomllib
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from joblib import Parallel, delayed

import recon

SYSTEMS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
BANDS = (8, 13), (14, 40), (41, 200), (201, 1000), (1001, 5000)  # of samples in all
FAMILIES = "normal", "normal, given", "student", "lognormal", "poisson", "negative_binomial"
ALARMS = {"misfit", "outliers", "noise_understated"}  # beside any fatal finding
SPARE = 4  # samples beyond the unknowns, at least
SPANS = 0.8, 1.4  # of the usual length of a record
NOISE = 0.01, 0.15  # of a variable's spread, or of its value under a positive family
COUNTS = 10, 3000  # the mean count
DISTURBANCE = 0.05, 0.4  # spreads, by which process noise would move a state over the record
MISFIT = 5, 20  # of a wrong model, in units of the noise
GUESSES = 10  # the factor by which they may be off
CLEARLY = 3  # in log-likelihood


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@dataclass
class Draw:
    """One problem. `model` holds the true parameters, and `first` the true first states."""

    labels: dict[str, Any]
    model: recon.Model
    first: dict[str, Any]
    graph: np.ndarray | None
    times: np.ndarray
    measured: list[str]

    def run(self, **options: Any) -> xr.Dataset:
        arguments = {"initial": self.first, "graph": self.graph, "progress": False}
        return recon.simulate(self.model, self.times, **arguments, **options)

    def clean(self) -> xr.Dataset:
        """Without the scatter that counts have of themselves."""
        normal = dict.fromkeys(self.measured, "normal")
        return replace(self, model=self.model.replace(noise=normal)).run()

    def fit(self, data: xr.Dataset, guesses: dict[str, float], **options: Any) -> recon.Fit:
        model = self.model.replace(parameters=guesses)
        return recon.fit(model, data[self.measured], graph=self.graph, progress=False, **options)

    @property
    def truth(self) -> dict[str, Any]:
        """As a `start`."""
        links = {} if self.graph is None else {"coupling": self.graph}
        return {k: v for k, v in self.first.items() if k not in self.model.initial} | links


def drawn(half: str, rng: np.random.Generator, wrong: bool) -> Draw:
    bands = BANDS[wrong:]
    band = bands[rng.integers(len(bands))]
    samples = round(log_uniform(rng, *band))
    while True:
        name, system = [*SYSTEMS[half].items()][rng.integers(len(SYSTEMS[half]))]
        graph = np.array(system["links"], float) if "links" in system else None
        nodes = 1 if graph is None else len(graph)
        rows = -(-samples // (nodes * len(system["measured"])))
        unknowns = len(system["truth"]) - len(system.get("known", ())) + (nodes > 1)
        enough = samples >= max(nodes * (unknowns + SPARE), system.get("fewest", 0))
        if enough and ("really" in system or not wrong):
            break
    values = {k: np.multiply(v, rng.uniform(0.85, 1.2)) for k, v in system["truth"].items()}
    first = {k: values.pop(k) for k in system["equations"]}
    known = {k: float(first[k]) for k in system.get("known", ())}
    model = recon.Model(system["equations"], values, coupling=system.get("coupling"), initial=known)
    even = bool(rng.integers(2))
    times = np.cumsum(np.r_[0, np.ones(rows - 1) if even else rng.gamma(2, size=rows - 1)])
    span = system["span"] * rng.uniform(*SPANS) if "span" in system else system["step"] * rows
    times *= span / times[-1]
    labels = {
        "model": name,
        "samples": f"{band[0]:5,} to {band[1]:,}",
        "family": FAMILIES[rng.integers(len(FAMILIES))],
        "times": "even" if even else "uneven",
        "rows": rows,
    }
    return Draw(labels, model, first, graph, times, system["measured"])


def with_sensors(draw: Draw, path: xr.Dataset, size: float) -> Draw:
    """Under a positive family, outputs with a mean of `size` are measured in place of states."""
    family = draw.labels["family"].split(",")[0]
    if family in ("normal", "student"):
        return replace(draw, model=draw.model.replace(noise=dict.fromkeys(draw.measured, family)))
    outputs = {}
    constants = {}
    for name in draw.measured:
        offset = float(max(0, 0.5 * path[name].std() - path[name].min()))
        outputs[f"{name}_read"] = f"{name}_gain*({name} + {name}_offset)"
        constants[f"{name}_offset"] = offset
        constants[f"{name}_gain"] = size / float(path[name].mean() + offset)
    noise = dict.fromkeys(outputs, family)
    model = draw.model.replace(outputs=outputs, constants=constants, noise=noise)
    return replace(draw, model=model, measured=[*outputs])


def levels(draw: Draw, path: xr.Dataset, share: float) -> dict[str, float]:
    """The measurement noise, as a `share` of each variable's spread."""
    if draw.labels["family"] == "poisson":
        return dict.fromkeys(draw.measured, 0.0)
    relative = draw.labels["family"] in ("lognormal", "negative_binomial")
    spread = path.std() / (path.mean() if relative else 1)
    return {name: share * float(spread[name]) for name in draw.measured}


def guessed(draw: Draw, rng: np.random.Generator) -> dict[str, float]:
    return {k: v * GUESSES ** rng.uniform(-1, 1) for k, v in draw.model.parameters.items()}


def right_problem(half: str, seed: int) -> tuple[Draw, xr.Dataset, dict, dict]:
    """The draw, its data, the guesses and the options of the fit."""
    rng = np.random.default_rng([0, seed])
    while True:  # process noise may carry a state to where the model is undefined
        draw = drawn(half, rng, wrong=False)
        disturbed = rng.random() < 1 / 3
        share = log_uniform(rng, *DISTURBANCE) ** 2 / 2 / draw.times[-1] * disturbed
        calm = draw.run()
        process = {k: share * float(calm[k].var()) for k in draw.model.states}
        own = {"process_noise": process, "seed": rng.integers(2**32)}
        try:
            draw = with_sensors(draw, draw.run(**own), log_uniform(rng, *COUNTS))
            noise = levels(draw, draw.run(**own), log_uniform(rng, *NOISE))
            data = draw.run(**own, measurement_noise=noise)
        except ValueError:
            continue
        draw.labels["process noise"] = "with" if disturbed else "without"
        options = {"measurement_noise": noise} if "given" in draw.labels["family"] else {}
        return draw, data, guessed(draw, rng), options


def wrong_problem(half: str, seed: int) -> tuple[Draw, xr.Dataset, dict, dict]:
    """Likewise. The noise follows from what the best trajectory misses of the clean series."""
    rng = np.random.default_rng([1, seed])
    draw = drawn(half, rng, wrong=True)
    really = draw.model.equations | SYSTEMS[half][draw.labels["model"]]["really"]
    real = replace(draw, model=draw.model.replace(equations=really))
    path = real.run()
    best = draw.fit(path, dict(draw.model.parameters), process_noise=0, start=draw.truth, starts=1)
    missed = best.residuals
    ratio = log_uniform(rng, *MISFIT)
    misfit = np.sqrt(np.mean([(missed[k] ** 2).mean() / path[k].var() for k in draw.measured]))
    share = min(misfit / ratio, NOISE[1])
    # Counts so high that their own scatter is that share; half of it, beside further noise.
    unit = with_sensors(real, path, 1).clean()
    size = max(1 / float(unit[k].var()) for k in with_sensors(real, path, 1).measured) / share**2
    halves = 1 + (draw.labels["family"] == "negative_binomial")
    draw, real = (with_sensors(own, path, halves * size) for own in (draw, real))
    noise = levels(real, real.clean(), share / halves**0.5)
    data = real.run(measurement_noise=noise, seed=rng.integers(2**32))
    options = {"measurement_noise": noise} if "given" in draw.labels["family"] else {}
    return draw, data, guessed(draw, rng), options | {"ratio": ratio}


def timed_fit(draw: Draw, data: xr.Dataset, guesses: dict, options: dict) -> tuple[recon.Fit, dict]:
    warnings.simplefilter("ignore")
    began = time.process_time()
    fit = draw.fit(data, guesses, **options)
    codes = [finding.code for finding in fit.findings]
    return fit, draw.labels | {"codes": codes, "seconds": time.process_time() - began}


def right_trial(half: str, seed: int, intervals: bool = True) -> dict[str, Any]:
    draw, data, guesses, options = right_problem(half, seed)
    fit, row = timed_fit(draw, data, guesses, options)
    codes = set(row["codes"])
    if draw.labels["family"] == "student":  # whose outliers are real
        codes.discard("outliers")
    row |= {"seed": seed, "alarm": not fit.converged or bool(ALARMS & codes)}
    if fit.converged:
        truth = dict(draw.model.parameters)
        informed = draw.fit(data, truth, start=draw.truth, starts=1, **options)
        row["lower"] = (informed.log_likelihood or -np.inf) - fit.log_likelihood
        row["wrong optimum"] = row["lower"] > CLEARLY
    if fit.converged and intervals:
        try:
            ends = fit.intervals(progress=False)
        except ArithmeticError:
            return row | {"coverage": 0.0}
        true = np.array([draw.model.parameters[label.split("[")[0]] for label in ends.index])
        held = (ends["low"] <= true) & (true <= ends["high"])
        row["coverage"] = np.nan if len(fit.alternatives) else held.mean()
    return row


def wrong_trial(half: str, seed: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    draw, data, guesses, options = wrong_problem(half, seed)
    ratio = options.pop("ratio")
    fit, row = timed_fit(draw, data, guesses, options)
    said = {"explained": "explained" in row["codes"], "converged": fit.converged}
    return row | said | {"seed": seed, "ratio": ratio}


def print_table(rows: pd.DataFrame, groups: list[str], shares: list[str]) -> None:
    parts = {"All": rows}
    for group in groups:
        parts |= {f"{group.capitalize()}: {k.strip()}": part for k, part in rows.groupby(group)}
    lines = [["Problems", "Fits", *map(str.capitalize, shares)], ["---"] * (2 + len(shares))]
    for name, part in parts.items():
        means = part[shares].astype(float).mean()
        lines.append([name, str(len(part)), *(f"{mean:.1%}" for mean in means)])
    print(*(f"| {' | '.join(line)} |" for line in lines), "", sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=SYSTEMS, default="report")
    parser.add_argument("--first", type=int, default=30_000, help="the first seed")
    parser.add_argument("--right", type=int, default=1500, help="how many right models")
    parser.add_argument("--wrong", type=int, default=300)
    parser.add_argument("--save", help="a CSV file, with a row for each fit")
    given = parser.parse_args()
    frames = []
    for trial, count, groups, shares in (
        (
            right_trial,
            given.right,
            ["process noise"],
            ["alarm", "wrong optimum", "coverage"],
        ),
        (wrong_trial, given.wrong, [], ["explained", "converged"]),
    ):
        if count:
            seeds = range(given.first, given.first + count)
            frames.append(pd.DataFrame(Parallel(-1)(delayed(trial)(given.half, k) for k in seeds)))
            print_table(frames[-1], ["samples", "family", *groups, "model"], shares)
    if given.save:
        pd.concat(frames).to_csv(given.save, index=False)


if __name__ == "__main__":
    main()
