"""Long equations, which are compiled in pieces; Ctrl-C in LLVM; and how long code lasts."""

import copy
import gc
import pickle
import signal
import subprocess
import sys
import weakref

import numpy as np
import pytest
import reference_filter
from llvmlite.binding import ffi
from scipy.linalg import expm

import recon
from recon.inference.filtering import Filter
from recon.kernels import flow, native
from recon.problem.segment import Segment


def test_a_filter_in_pieces_is_the_reference_filter():
    n, rng = 11, np.random.default_rng(0)  # more than one lane, and no multiple of four rows
    A, times = rng.normal(0, 0.3, (n, n)), np.arange(4) * 0.02
    x, variance, q, r = rng.uniform(0.5, 1.5, (4, n))
    values = np.where(rng.random((4, n)) < 0.5, np.nan, rng.normal(size=(4, n)))
    expected = reference_filter.run(
        lambda t, s, p: np.reshape(p, (n, n)) @ s, lambda t, s, p: s,
        times, values, x, A.ravel(), np.diag(variance), q, r,
    )  # fmt: skip
    model = recon.Model(
        {f"x{i}": " + ".join(f"a{i}_{j}*x{j}" for j in range(n)) for i in range(n)},
        {f"a{i}_{j}": 1 for i, j in np.ndindex(n, n)},
    )
    rows = np.arange(n), np.arange(n * n)
    segment = Segment(model, times, values, np.zeros((4, 0)), *rows)
    engine = Filter(np.ones(n), 1e-12, initial_variance=variance)
    found = engine.smoothed(segment, np.r_[x, A.ravel()], np.r_[q, r], errors=True)
    out = found.forecasts
    for ours, theirs in zip(
        [out.v, out.variance, out.jacobian, found.x, found.variance], expected, strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-4 * np.abs(theirs).max())


def test_sixty_states_have_the_sensitivity_of_the_matrix_exponential():
    n, times = 60, np.linspace(0, 2, 5)
    A = 15 * (np.eye(n, k=-1) - np.eye(n))
    equations = {f"x{i}": f"k*x{i - 1} - k*x{i}" if i else "-k*x0" for i in range(n)}
    values = np.full((5, n), np.nan)
    values[:, 25] = 0
    model = recon.Model(equations, {"k": 1})
    segment = Segment(model, times, values, np.zeros((5, 0)), np.arange(n), np.arange(1))
    variances = np.r_[np.zeros(n), np.ones(n)]
    found = Filter(np.ones(n), 1e-9).run(segment, np.r_[np.eye(n)[0], 15], variances)
    expected = [np.r_[expm(A * t)[25], (t / 15 * A @ expm(A * t))[25, 0]] for t in times]
    np.testing.assert_allclose(found.jacobian, expected, atol=1e-6)


def test_the_pieces_of_a_loop_share_their_variables():
    terms = [f"    s{k + 1} = s{k} + x[i] * {k}.0" for k in range(1000)]
    lines = ["for i in range(2):", "    s0 = t", *terms, "    out[i] = s1000"]
    source = "\n    ".join(["def f(t: real, x: reals, out: reals):", *lines])
    native.evaluate(native.addresses(source)["f"], 0.5, [1, 2], out := np.zeros(2))
    assert out.tolist() == [0.5 + sum(range(1000)), 0.5 + 2 * sum(range(1000))]


@pytest.mark.parametrize("calls", range(1, 60, 6))
def test_ctrl_c_inside_llvm_is_heard_and_harms_nothing(calls):
    left = iter(range(calls, -(10**6), -1))

    def interrupt():
        if next(left) == 0:
            signal.raise_signal(signal.SIGINT)

    def nothing():
        pass

    source = "def f(t: real, out: reals):\n    out[0] = t + {}.0"
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    ffi.register_lock_callback(interrupt, nothing)
    try:
        with pytest.raises(KeyboardInterrupt):
            for k in range(1000):
                native.addresses(source.format(1000 * calls + k))
    finally:
        ffi.unregister_lock_callback(interrupt, nothing)
        signal.signal(signal.SIGINT, usual)
    native.evaluate(native.addresses(source.format(1000 * calls + k))["f"], 1, out := np.zeros(1))
    assert out[0] == 1 + 1000 * calls + k


@pytest.mark.parametrize("kept", [copy.copy, copy.deepcopy, lambda address: address])
def test_code_lasts_as_long_as_its_address(kept):
    address = kept(native.addresses("def f(t: real, out: reals):\n    out[0] = t * 7.5")["f"])
    engine, pickled = weakref.ref(address.engine), pickle.dumps(address)
    native.addresses.cache_clear()
    gc.collect()
    native.evaluate(address, 2, out := np.zeros(1))
    assert out[0] == 15
    del address
    assert engine() is None
    native.evaluate(pickle.loads(pickled), 4, out)
    assert out[0] == 30


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_dropped_models_leave_little_behind():
    script = """
import gc, recon
def pages_after(powers):
    for power in powers:
        recon.simulate(recon.Model({"x": f"-x^{1 + power / 1000}"}), [0, 1], progress=False)
    gc.collect()
    return int(open("/proc/self/statm").read().split()[1])
full = pages_after(range(140))  # by now the caches are
print(pages_after(range(140, 240)) - full)
"""
    pages = int(subprocess.check_output([sys.executable, "-c", script], timeout=300))
    assert pages / 100 < 15  # each model used to keep some 70


def test_only_so_many_models_get_a_flow_of_their_own(monkeypatch):
    monkeypatch.setattr(flow, "_specialised", set())
    allowed = [flow.may_specialise(str(k)) for k in [*range(100), 0]]
    assert sum(allowed) == flow.MOST_SPECIALISED + 1 and allowed[-1]
