"""Equations from a library of terms, by `recon.discover` and by PySINDy at its best threshold.

As a script, it measures one method on one row, and prints the record.

Lorenz (4,000 samples, quadratic terms) and van der Pol (3,000 at 0.02, cubic terms), on ten seeds.
With all states measured, every equation is unknown. With one hidden, it is x' by definition, and
the other equations are unknown. A missing term counts as an error of 100%.

PySINDy uses sequentially thresholded least squares, on smoothed differences or in the weak form
with 200 test functions. For a hidden state it is given the smoothed derivative of x. For each row,
the best of 11 thresholds and three or four widths, against the truth on two other seeds. That
tuning is not timed. One threshold serves all terms, which costs it the hidden Lorenz, whose
coefficients span 0.1 to 270.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .measure import ROOT, Record, python

RECON, PLAIN, WEAK = METHODS = "recon", "PySINDy", "PySINDy, weak form"
ROWS = {  # the system, the noise, and whether all is measured
    f"{system}, {'all states' if whole else 'one hidden'}, {noise:.0%} noise": (
        system,
        noise,
        whole,
    )
    for system in ("Lorenz", "Van der Pol")
    for noise, whole in ((0.01, True), (0.05, True), (0.2, True), (0.01, False), (0.05, False))
}
THRESHOLDS, FIRST_SEED = np.geomspace(0.01, 3, 11), 1000
WINDOWS, SUPPORTS = (
    (11, 21, 41, 81),
    (20, 50, 120),
)  # samples: of the smoothing, of half a test function


def _case(row: str, seed: int) -> Any:
    """With one state hidden, that state is by definition the derivative of x."""
    sys.path.insert(0, str(ROOT / "tests"))
    import equations

    import recon

    system, noise, whole = ROWS[row]
    case = (
        equations.lorenz(seed, noise=noise)
        if system == "Lorenz"
        else equations.van_der_pol(seed, names="xv" if whole else "x", noise=noise)
    )
    if not whole:
        return case
    truth = {("x", "v"): 1} | case.truth
    if system == "Lorenz":
        data = equations.record(
            equations.lorenz_rates, [1, 1, 20], 0.01, 4000, "xyz", seed, noise, 5
        )
        truth = {("x", "x"): -10, ("x", "y"): 10, ("y", "x"): 28, ("y", "y"): -1, ("y", "x*z"): -1}
        case, truth = case._replace(data=data), truth | {("z", "z"): -8 / 3, ("z", "x*y"): 1}
    states, degree = case.model.states, max(case.terms.values())
    return case._replace(
        model=recon.Model(dict.fromkeys(states, "0")),
        terms=dict.fromkeys(states, degree),
        truth=truth,
    )


def _scored(work: Callable[[], dict], truth: dict) -> Record:
    start = time.perf_counter()
    found, seconds = work(), time.perf_counter() - start
    error = max(abs(found.get(term, 0) / value - 1) for term, value in truth.items())
    return {"success": set(found) == set(truth), "error": error, "seconds": seconds}


def by_recon(case: Any) -> dict:
    import recon

    terms = recon.discover(*case[:3], progress=False).terms.query("kept")
    return {(t.equation, t.term): t.estimate for t in terms.itertuples()}


def by_peer(case: Any, weak: bool, threshold: float, width: int) -> dict:
    """It cannot take a hidden state, so it is given the smoothed derivative of x in its place."""
    import pysindy
    from scipy.signal import savgol_filter

    t, states, data = case.data.index.values, case.model.states, case.data.copy()
    for hidden in set(states) - set(data):
        data[hidden] = savgol_filter(data["x"], width | 1, 4, 1, t[1] - t[0])
    library = pysindy.PolynomialLibrary(max(case.terms.values()))
    smoothing = pysindy.SmoothedFiniteDifference(smoother_kws={"window_length": width | 1})
    if weak:
        np.random.seed(0)  # noqa: NPY002 (its test functions are placed by the global generator)
        library = pysindy.WeakPDELibrary(
            library, spatiotemporal_grid=t, K=200, H_xt=width * (t[1] - t[0])
        )
    model = pysindy.SINDy(pysindy.STLSQ(threshold), library, None if weak else smoothing)
    model.fit(data[list(states)].values, t[1] - t[0], feature_names=list(states))
    names = [name.replace(" ", "*") for name in model.get_feature_names()]
    return {
        (state, name): value
        for state, row in zip(states, model.coefficients(), strict=True)
        for name, value in zip(names, row, strict=True)
        if value and state in case.terms
    }


def _runs(method: str, row: str, seeds: int) -> Record:
    """The peer's settings are tuned against the truth on two other seeds, which is not timed."""

    def run(work: Callable[[Any], dict], case: Any) -> Record:
        return _scored(partial(work, case), case.truth)

    def rank(work: Callable[[Any], dict]) -> tuple[int, float]:
        runs = [run(work, case) for case in known]
        return -sum(r["success"] for r in runs), sum(r["error"] for r in runs)

    known, weak = [_case(row, seed) for seed in range(2)], method == WEAK
    if method == RECON:
        (work := by_recon)(known[0])
    else:
        settings = product(THRESHOLDS, SUPPORTS if weak else WINDOWS)
        work = min(
            (partial(by_peer, weak=weak, threshold=a, width=b) for a, b in settings), key=rank
        )
    return {"runs": [run(work, _case(row, FIRST_SEED + k)) for k in range(seeds)]}


def terms(sizes: Any) -> Iterator[tuple[str, str, Callable[[], Record]]]:
    def measured(method: str, row: str) -> Record:
        return json.loads(
            python("-m", __name__, method, row, str(sizes.term_seeds)).splitlines()[-1]
        )

    for row, method in product(ROWS, METHODS):
        yield method, row, partial(measured, method, row)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(_runs(*sys.argv[1:3], int(sys.argv[3]))))
