"""How often the 90% bands of `predict` hold future samples, for docs/accuracy.md.

python benchmarks/bands.py [runs] [first seed]
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed

import recon

SWING = recon.Model({"x": "v", "v": "-k*x - c*v"}, {"k": 2, "c": 0.1})
GROWTH = recon.Model({"x": "r*x*(1 - x/K)"}, {"r": 0.5, "K": 10}, bounds={"K": (0, 100)})
OUTBREAK = recon.Model(
    {"S": "-new", "I": "new - g*I", "C": "new"},
    {"b": 0.5, "g": 0.2},
    define={"new": "b*S*I/5000"},
    initial={"S": 4990, "I": 10, "C": 0},
    initial_time=0,
    outputs={"cases": "increment(C)"},
    noise={"cases": "poisson"},
)
# A model at its true values, what is measured, the times, how many are fitted, and the simulation.
CASES = {
    "Logistic growth, a trajectory": (
        GROWTH, "x", np.arange(30) * 0.6, 20, {"initial": {"x": 0.5}, "measurement_noise": 0.3}
    ),
    "An oscillator under process noise": (
        SWING, "x", np.arange(160) * 0.3, 150,
        {"process_noise": {"v": 0.05}, "measurement_noise": 0.2},
    ),
    "An outbreak's daily counts": (OUTBREAK, "cases", np.arange(1.0, 31), 20, {}),
}  # fmt: skip


def trial(name: str, seed: int) -> list[float]:
    """The shares inside the band, and below or above it; and whether anything warned."""
    model, variable, times, seen, options = CASES[name]
    data = recon.simulate(model, times, seed=seed, **options)[[variable]]
    rng = np.random.default_rng(seed)
    guesses = {k: value * 2 ** rng.uniform(-1, 1) for k, value in model.parameters.items()}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", recon.ConvergenceWarning)
        fit = recon.fit(model.replace(parameters=guesses), data.head(time=seen), progress=False)
        draws = fit.predict(times[seen:], draws=500, measured=True, seed=seed, progress=False)
    low, high = draws[variable].quantile([0.05, 0.95], "draw").values
    came = data[variable].values[seen:]
    return [
        np.mean((low <= came) & (came <= high)),
        np.mean(came < low),
        np.mean(came > high),
        bool(caught),
    ]


def main(runs: str = "200", first: str = "1000") -> None:
    seeds = range(int(first), int(first) + int(runs))
    print("| Case | Inside | Below | Above | Runs that warned |")
    print("|---" * 5 + "|")
    for name in CASES:
        shares = np.mean(Parallel(-1)(delayed(trial)(name, seed) for seed in seeds), axis=0)
        print(f"| {name} |", " | ".join(f"{share:.1%}" for share in shares), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
