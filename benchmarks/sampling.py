"""Effective samples a second on lynx and hare, beside emcee over SciPy, for README.md here.

python benchmarks/sampling.py [steps of the peer]
"""

import sys
import time
import warnings

import arviz
import emcee
import numpy as np
import xarray as xr
from scipy import stats
from scipy.integrate import solve_ivp

import recon

PELTS = recon.datasets.lynx_hare()
YEARS = PELTS["time"].values.astype(float)
LOGS = np.log([PELTS["hare"], PELTS["lynx"]])
# Those of the Stan case study
PRIORS = {"alpha": (1, 0.5), "beta": (0.05, 0.05), "gamma": (1, 0.5), "delta": (0.05, 0.05)}
MEANS, WIDTHS = np.transpose([*PRIORS.values()])
MODEL = recon.Model(
    {"hare": "(alpha - beta*lynx)*hare", "lynx": "(-gamma + delta*hare)*lynx"},
    dict(zip(PRIORS, MEANS, strict=True)),
    noise="lognormal",
    priors={name: stats.norm(*own) for name, own in PRIORS.items()},
)
WALKERS = 32
TOLERANCE = 1e-5  # as the case study's
MOVES = {"its default moves": None, "differential evolution": emcee.moves.DEMove()}


def rates(t, x, alpha, beta, gamma, delta):
    return (alpha - beta * x[1]) * x[0], (delta * x[0] - gamma) * x[1]


def log_posterior(u: np.ndarray) -> float:
    """Of the four rates, the first states and the noise levels, under recon's priors."""
    if (u <= 0).any():
        return -np.inf
    run = solve_ivp(rates, YEARS[[0, -1]], u[4:6], t_eval=YEARS, args=u[:4], rtol=TOLERANCE)
    if not run.success or (run.y <= 0).any():
        return -np.inf
    squares = np.sum(((LOGS - np.log(run.y)) / u[6:, None]) ** 2)
    squares += np.sum(((u[:4] - MEANS) / WIDTHS) ** 2)
    return -squares / 2 - (len(YEARS) + 1) * np.log(u[6:]).sum()


def peer(fit: recon.Fit, move, steps: int, seed: int) -> xr.Dataset:
    """From the optimum, as lmfit starts it; the first tenth is its warm-up."""
    first = fit.states.isel(time=0).to_dataarray()
    noise = fit.measurement_noise.to_dataarray()
    best = np.r_[fit.table()["estimate"], first, noise]
    start = best * np.random.default_rng(seed).normal(1, 0.01, (WALKERS, len(best)))
    sampler = emcee.EnsembleSampler(WALKERS, len(best), log_posterior, moves=move)
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc(start, steps)
    chains = sampler.get_chain(discard=steps // 10).T
    return xr.Dataset({k: (("chain", "draw"), own) for k, own in zip(PRIORS, chains, strict=False)})


def report(name: str, work, seeds: range) -> float:
    began = time.process_time()
    draws = [work(seed) for seed in seeds]
    seconds = (time.process_time() - began) / len(seeds)
    size = np.mean([float(arviz.ess(own).to_dataarray().min()) for own in draws])
    alpha = np.mean([own["alpha"].quantile([0.1, 0.9]) for own in draws], axis=0)
    cells = (
        f"{seconds:.1f} s | {size:,.0f} | {size / seconds:,.1f} | {alpha[0]:.3f} to {alpha[1]:.3f}"
    )
    print(f"| {name} | {cells} |", flush=True)
    return size / seconds


def main(steps: str = "3000") -> None:
    warnings.simplefilter("ignore", recon.ConvergenceWarning)
    fit = recon.fit(MODEL, PELTS, process_noise=0, progress=False)
    fit.sample(1, progress=False)  # which compiles
    print("| Sampler | Time | Effective samples | A second | 80% interval of α |")
    print("|---" * 5 + "|")
    ours = report("recon", lambda seed: fit.sample(seed=seed, progress=False), range(1000, 1010))
    for name, move in MOVES.items():
        work = lambda seed, move=move: peer(fit, move, int(steps), seed)  # noqa: E731
        theirs = report(f"emcee over `solve_ivp`, {name}", work, range(1000, 1001))
        print(f"recon is {ours / theirs:.0f} times as fast", file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
