"""The measurements. Each section yields (method, row, a call that makes the row's record)."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

from . import cases
from .cases import SCORED_SEED, Case
from .measure import Record, measure, python
from .petab_problems import petab
from .terms import terms

Rows = Iterator[tuple[str, str, Callable[[], Record]]]

GIVEN, ESTIMATED, DEFAULT = "recon, noise given", "recon, noise estimated", "recon"
DYNAMAX, CASADI, FILTERPY, SCIPY = "dynamax EKF", "CasADi + IPOPT", "filterpy UKF", "SciPy shooting"
FLOW, KERNEL = "recon GradientFlow", "hand-written RK4"
EMPTY, NEW, KNOWN = "new model, empty cache", "new model, kernels cached", "known model"
TWO_CORES = "recon, two cores"
IMPORT = "import recon"
TABLE, SCRIPT, LIBRARIES = "new equations on 30 rows", "that whole script", "its libraries"
# A new constant each time, so that no cache can know the equations.
TABLE_SCRIPT = """
import random, time, numpy as np, pandas as pd, recon
t, rng = np.linspace(0, 10, 30), np.random.default_rng(0)
B = 2.5 * (np.exp(-0.3 * t) - np.exp(-0.5 * t)) + rng.normal(0, 0.01, 30)
table, start = pd.DataFrame({"B": B}, pd.Index(t, name="time")), time.perf_counter()
equations = {"A": "-k1*A", "B": f"k1*A - k2*B + {1e-9 * random.random()}"}
fit = recon.fit(recon.Model(equations, {"k1": 1, "k2": 0.2}, initial={"A": 1, "B": 0}), table)
assert fit.converged and abs(fit.parameters["k2"] - 0.3) < 0.01
print(time.perf_counter() - start)
"""


class Sizes(NamedTuple):
    samples: int = 5000
    seeds: int = 20
    slow_seeds: int = 3
    network: tuple[int, int] = (16, 20_000)
    flow: tuple[int, int] = (20_000, 50)  # samples, passes
    growing_samples: tuple[int, ...] = (10_000, 100_000, 1_000_000)
    growing_nodes: tuple[int, ...] = (10, 30, 100)
    growing_links: tuple[int, ...] = (128, 320, 992)
    links_nodes: int = 32
    petab: tuple[int, float, int] = (5, 90, 9)  # our seeds, the peer's seconds, the problems
    term_seeds: int = 10
    large_nodes: tuple[int, ...] = (100, 1000)  # with every link unknown


FULL = Sizes()
QUICK = Sizes(
    samples=1000,
    seeds=1,
    slow_seeds=1,
    network=(5, 4000),
    flow=(20_000, 5),
    growing_samples=(1000, 10_000),
    growing_nodes=(5, 50),
    growing_links=(24, 30),
    links_nodes=6,
    petab=(1, 5, 2),
    term_seeds=1,
    large_nodes=(60,),
)


@cache
def _small(network: bool) -> Case:
    """A warm-up, solved here once so that no later peak of memory is the compiler's."""
    case = cases.network(1, 5, 2000) if network else cases.single(1, 5000, (0.01, 0.4))
    measure("recon_fit", [], warm_up=case)
    return case


def _recon(scored: list[Case], warm_up: Case, **settings: object) -> Record:
    """A first process fills recon's disk cache, if this path through the kernels is new to it."""
    measure("recon_fit", [], settings, warm_up=warm_up)
    return measure("recon_fit", scored, settings, warm_up=warm_up)


def single(sizes: Sizes) -> Rows:
    every = cases.singles(SCORED_SEED, sizes.seeds, sizes.samples)
    few = every[: sizes.slow_seeds * len(cases.NOISE)]
    yield GIVEN, "", partial(_recon, every, every[0], noise_given=True)
    yield ESTIMATED, "", partial(_recon, every, every[0])
    yield DYNAMAX, "", partial(measure, "dynamax_ekf", every)
    yield CASADI, "", partial(measure, "casadi_ipopt", few)
    yield FILTERPY, "", partial(measure, "filterpy_ukf", few)
    yield SCIPY, "", partial(measure, "scipy_shooting", few)


def network(sizes: Sizes) -> Rows:
    case = cases.network(SCORED_SEED, *sizes.network)
    yield DEFAULT, "", partial(_recon, [case], case)
    yield DYNAMAX, "", partial(measure, "dynamax_ekf", [case])


def flow(sizes: Sizes) -> Rows:
    samples, passes = sizes.flow
    case = cases.single(SCORED_SEED, samples, cases.NOISE["clean"])
    rates = {"alpha": 3, "gamma": 0.01, "passes": passes}
    steps = {"steps": (samples - 1) * passes}
    yield FLOW, "", lambda: _recon([case], case, flow=rates) | steps
    yield KERNEL, "", lambda: measure("numba_flow", [case], rates, warm_up=case) | steps


def _grown(module: str, draw: Callable[[], Case]) -> Record:
    case = draw()
    warm_up = _small(case.coupling is not None) if module == "recon_fit" else None
    return measure(module, [case], warm_up=warm_up)


def samples(sizes: Sizes) -> Rows:
    for count in sizes.growing_samples:
        draw = cache(partial(cases.single, SCORED_SEED, count, (0.01, 0.4)))
        yield DEFAULT, str(count), partial(_grown, "recon_fit", draw)
        yield DYNAMAX, str(count), partial(_grown, "dynamax_ekf", draw)


def nodes(sizes: Sizes) -> Rows:
    for count in sizes.growing_nodes:
        draw = partial(cases.network, SCORED_SEED, count, sizes.samples, 4 * count)
        yield DEFAULT, str(count), partial(_grown, "recon_fit", draw)


def links(sizes: Sizes) -> Rows:
    for count in sizes.growing_links:
        draw = partial(cases.network, SCORED_SEED, sizes.links_nodes, sizes.samples, count)
        yield DEFAULT, str(count), partial(_grown, "recon_fit", draw)


def large(sizes: Sizes) -> Rows:
    """The warm-up has so many nodes that its candidates are scored, too."""
    samples = sizes.network[1]
    warm_up = cache(partial(cases.network, 1, 50, 2000))

    def on(cores: int, draw: Callable[[], Case]) -> Record:
        measure("recon_fit", [], warm_up=warm_up())
        return measure("recon_fit", [draw()], warm_up=warm_up(), OMP_NUM_THREADS=str(cores))

    for count in sizes.large_nodes:
        draw = cache(partial(cases.network, SCORED_SEED, count, samples))
        yield DEFAULT, str(count), partial(on, 1, draw)
        yield TWO_CORES, str(count), partial(on, 2, draw)


def _best(seconds: Callable[[], float]) -> Record:
    return {"cold": min(seconds() for _ in range(3)), "runs": []}


def _whole_time(code: str) -> float:
    start = time.perf_counter()
    python("-c", code)
    return time.perf_counter() - start


def _import_time() -> Record:
    code = "import time; t = time.perf_counter(); import recon; print(time.perf_counter() - t)"
    return _best(lambda: float(python("-c", code)))


def startup(sizes: Sizes) -> Rows:
    """The rows share one cache, so their order matters."""
    case = cases.single(SCORED_SEED, sizes.samples, cases.NOISE["5% noise"])
    # Lorenz again, but with an offset too small to matter, so that only the compiling differs.
    other = {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z + 1e-9"}
    with tempfile.TemporaryDirectory() as folder:
        first_fit = partial(measure, "recon_fit", [case], RECON_CACHE=folder)
        yield DEFAULT, EMPTY, first_fit
        yield DEFAULT, NEW, partial(first_fit, {"equations": other})
        yield DEFAULT, KNOWN, first_fit
    yield DEFAULT, IMPORT, _import_time
    yield DEFAULT, TABLE, lambda: _best(lambda: float(python("-c", TABLE_SCRIPT)))
    yield DEFAULT, SCRIPT, lambda: _best(partial(_whole_time, TABLE_SCRIPT))
    libraries = "import numba, sympy, xarray, scipy.linalg"
    yield DEFAULT, LIBRARIES, lambda: _best(partial(_whole_time, libraries))


SECTIONS = {
    f.__name__: f
    for f in (single, network, large, flow, samples, nodes, links, startup, terms, petab)
}
