"""How often intervals hold the truth on short, curved problems, for docs/accuracy.md.

python benchmarks/profiles.py [runs]
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed

import recon

SATURATING = recon.Model({"S": "-V*S/(K + S)"}, {"V": 2, "K": 4}, bounds={"K": (0, None)})
ABSORBED = recon.Model(
    {"gut": "-ka*gut", "c": "ka*gut/V - ke*c"},
    {"ka": 1.2, "ke": 0.2, "V": 30},
    initial={"gut": 100, "c": 0},
    bounds={"ka": (0.4, None), "ke": (0, 0.4)},
)
# A model at its true values, the measured state, its first value, the times and the noise.
CASES = {
    "Michaelis–Menten": (SATURATING, "S", 10, [0, 1, 2, 3, 4.5, 6, 8, 11], 0.25),
    "Absorption": (ABSORBED, "c", 0, [0, 0.5, 1, 2, 4, 6, 9, 12, 18], 0.2),
    "Decay": (recon.Model({"x": "-k*x"}, {"k": 0.5}), "x", 1, range(8), 0.08),
}


def trial(name: str, seed: int) -> list[float]:
    """Whether it converged, kept process noise and named outliers; and the two coverages."""
    warnings.simplefilter("ignore")
    model, state, first, times, noise = CASES[name]
    data = recon.simulate(model, times, initial={state: first}, measurement_noise=noise, seed=seed)
    if model.initial:  # as tables are laid out
        data[state][0] = first
    truth, rng = np.array([*model.parameters.values()]), np.random.default_rng(seed)
    guesses = {k: value * 2 ** rng.uniform(-1, 1) for k, value in model.parameters.items()}
    fit = recon.fit(model.replace(parameters=guesses), data[[state]], progress=False)
    (low, high), (estimate, stderr) = fit.intervals(progress=False).values.T, fit.table().values.T
    return [
        fit.converged,
        fit.process_noise.to_dataarray().any().item(),
        len(fit.outliers) > 0,
        np.mean((low <= truth) & (truth <= high)),
        np.mean(np.abs(estimate - truth) <= 1.96 * stderr),
    ]


if __name__ == "__main__":
    seeds = range(1000, 1000 + int((sys.argv[1:] or [500])[0]))
    print("| Case | Converged | Kept process noise | Named outliers | `intervals` | `stderr` |")
    print("|---" * 6 + "|")
    for name in CASES:
        shares = np.mean(Parallel(-1)(delayed(trial)(name, seed) for seed in seeds), axis=0)
        print(f"| {name} |", " | ".join(f"{share:.1%}" for share in shares), "|")
