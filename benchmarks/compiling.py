"""What new equations cost in a fresh script, once the package's kernels are cached.

The first run of a case fills an empty cache, which then has the kernels for its number of states.
Each figure is the script's processor time over that of one which only imports the dependencies.
Usage: python benchmarks/compiling.py [chain] [network] [lorenz]
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

REPEATS = 2
IMPORTS = "import numba, sympy, xarray, scipy.linalg"
# Each script multiplies a term by `new`, a number near 1, so that no cache holds its equations.
CHAIN = """
import numpy as np, recon, scipy.linalg, xarray as xr
n, t = 45, np.linspace(0, 15, 40)
equations = {f"x{i}": f"k*x{i - 1} - k*x{i}" for i in range(n)}
equations |= {"x0": "-k*x0", f"x{n - 1}": f"k*x{n - 2} - {new}*e*x{n - 1}"}
model = recon.Model(equations, {"k": 20, "e": 0.5}, initial=dict(zip(equations, np.eye(n)[0])))
A = 15 * (np.eye(n, k=-1) - np.eye(n))
A[-1, -1] = -0.3
y = [scipy.linalg.expm(A * s)[-1, 0] for s in t] + np.random.default_rng(0).normal(0, 0.01, len(t))
fit = recon.fit(model, xr.Dataset({f"x{n - 1}": ("time", y)}, {"time": t}), progress=False)
assert abs(fit.parameters["k"] - 15) < 0.5
"""
NETWORK = """
import recon
from networks import LINEAR, short_runs
model = LINEAR.replace(equations={"x": f"b - {new}*d*x"})
recon.fit(model, short_runs(0, nodes=14, runs=1, samples=200).run, progress=False)
"""
LORENZ = """
import numpy as np, recon
equations = {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": f"x*y - {new}*b*z"}
model = recon.Model(equations, {"a": 1, "r": 1, "b": 1})
times, truth = np.arange(5000) * 0.01, {"a": 10, "r": 28, "b": 2.6}
run = recon.simulate(model, times, parameters=truth, measurement_noise=0.4, seed=0)
assert recon.fit(model, run[["x"]], progress=False).converged
"""
CASES = {
    "chain": ("A chain of 45 states, 40 rows", CHAIN, 10),
    "network": ("14 linear nodes as one system, 200 rows", NETWORK, 20),
    "lorenz": ("Lorenz, 5,000 samples", LORENZ, 3),
}


def seconds(script: str, cache: str) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(
        [sys.executable, "-c", script],
        check=True,
        cwd=Path(__file__).parents[1] / "tests",
        env=os.environ | {"RECON_CACHE": cache, "OPENBLAS_NUM_THREADS": "1"},
    )
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    print("| Fit | Empty cache | New equations | Over the imports | Target |")
    print("|---" * 5 + "|")
    for name in sys.argv[1:] or CASES:
        label, script, target = CASES[name]
        with tempfile.TemporaryDirectory() as cache:
            first, *later = (
                seconds(f"new = {1 + 1e-9 * (k + 1)}{script}", cache) for k in range(1 + REPEATS)
            )
            imports = min(seconds(IMPORTS, cache) for _ in range(REPEATS))
        ratio = min(later) / imports
        print(f"| {label} | {first:.1f} s | {min(later):.1f} s | {ratio:.1f} | {target} |")


if __name__ == "__main__":
    main()
