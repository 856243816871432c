"""A sweep's processes: what one job keeps, when they end, their threads; and the size of a grid."""

import contextlib
import io
import itertools
import logging
import os
import random
import signal
import sqlite3
import subprocess
import sys
import threading
import time
import types
import warnings
from functools import partial

import joblib
import networkx as nx
import numpy as np
import psutil
import pytest

import recon
from recon.api.side_effects import reach
from recon.util import workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks, and caps resources")
sweep = partial(recon.sweep, jobs=1, progress=False)
LOG, SETTINGS = [], {"scale": 2}


@pytest.fixture(params=["forked", "new"])
def worker(request, monkeypatch):
    monkeypatch.setattr(workers, "can_fork", lambda: request.param == "forked")
    return request.param


def test_one_job_outlives_a_point_and_is_otherwise_as_if_here(worker):
    def point(x):
        if x == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        if x > 1:
            warnings.warn("heard" if x == 2 else "refused", stacklevel=1)
        return np.random.random() + random.random()  # noqa: NPY002

    np.random.seed(1), random.seed(1)  # noqa: NPY002
    expected = [point(0) for _ in range(4)]
    np.random.seed(1), random.seed(1)  # noqa: NPY002
    with pytest.warns(Warning) as caught:
        warnings.filterwarnings("error", "refused")
        found = sweep(point, x=range(4))
    np.testing.assert_array_equal(found["value"], [expected[0], np.nan, expected[1], np.nan])
    assert [text.partition(":")[0] for text in found["failure"].values[1::2]] == [
        "KilledWorker",
        "UserWarning",
    ]
    assert "heard" in [str(warning.message) for warning in caught]
    assert point(0) == expected[2]


def test_one_job_takes_what_cannot_be_pickled(worker):
    lock = threading.Lock()
    found = sweep(lambda x: lock.locked() or os.getpid(), x=[0])
    assert found["value"].item() == os.getpid()


def test_one_job_takes_what_no_other_python_can_import(monkeypatch):
    monkeypatch.setattr(workers, "can_fork", lambda: False)
    monkeypatch.setitem(sys.modules, "only_here", module := types.ModuleType("only_here"))
    exec("def double(x): return 2 * x", vars(module))
    assert sweep(module.double, x=[1, 2])["value"].values.tolist() == [2, 4]


def test_a_process_with_other_threads_is_not_forked():
    threading.Thread(target=(done := threading.Event()).wait, daemon=True).start()
    assert not workers.can_fork()
    done.set()


class Counter:
    def __init__(self):
        self.count, self.rng = 0, np.random.default_rng(0)

    def __call__(self, x):
        return self.counted(x)

    def counted(self, x):
        self.count += 1

    def drawn(self, x):
        return self.rng.random()


def test_side_effects_are_told_from_local_work(tmp_path):
    total, out, ticks, counter = 0, np.zeros(3), itertools.count(), Counter()

    def summed(x):
        nonlocal total
        total += x

    def stored(x, into=out):
        into[x + 1] = x

    def local(x):
        rows, table = [], dict(SETTINGS)
        rows.append(np.append(out, np.add(x, total)))
        table["scale"] = SETTINGS["scale"] * out[x]
        (tmp_path / "file").touch()
        return [rows.pop() for _ in range(1)], local, recon.fit, sys.stdout.flush()

    changing = [
        summed, stored, counter, counter.drawn, partial(lambda log, x: log.append(x), []),
        lambda x: LOG.append(x), lambda x: next(ticks), lambda x: [summed(k) for k in x],
        lambda x: counter.counted(x),
    ]  # fmt: skip
    assert [reach(function) for function in changing] == [None] * len(changing)
    assert None not in map(reach, [local, partial(recon.fit, None), abs])


def test_one_job_keeps_every_side_effect(worker, tmp_path, caplog):
    def record(store, x):
        store.append(x)

    log, graph, total, rows = [], nx.Graph(), np.zeros(1), [{"k": 1}]
    settings = {"rng": np.random.default_rng(0)}
    table = sqlite3.connect(":memory:")
    table.execute("create table points(x)")
    for function in (
        lambda x: record(log, x),
        lambda x: graph.add_edge(0, x),
        lambda x: np.add(total, x, out=total),
        lambda x: table.execute("insert into points values(?)", (x,)),
        lambda x: logging.warning("point %d", x),
        lambda x: settings["rng"].random(),
    ):
        sweep(lambda x, function=function: [function(x), 0][1], x=[1, 2])
    sweep(lambda row: row.setdefault("done", 1), row=rows)
    assert log == [1, 2] and list(graph) == [0, 1, 2] and total == 3 and "done" in rows[0]
    assert len(table.execute("select * from points").fetchall()) == 2 and "point 2" in caplog.text
    assert settings["rng"].random() == np.random.default_rng(0).random(3)[2]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        sweep(lambda x: print(x) or 0, x=[1, 2])
    assert printed.getvalue() == "1\n2\n"


def scaled_or_killed(x):
    return os._exit(3) if x == 2 else SETTINGS["scale"] * x / np.float64(x - 3)


def test_one_worker_has_the_modules_and_settings_as_they_are_now(worker, monkeypatch):
    monkeypatch.setitem(SETTINGS, "scale", 10)
    with pytest.warns(RuntimeWarning), np.errstate(divide="raise"):
        found = sweep(scaled_or_killed, x=[1, 2, 3])
    assert found["value"][0] == -5
    assert [text.partition(":")[0] for text in found["failure"].values[1:]] == [
        "KilledWorker",
        "FloatingPointError",
    ]


def test_a_chosen_backend_is_used():
    with joblib.parallel_config(backend="sequential"):
        assert sweep(lambda x: os.getpid(), x=[0])["value"] == os.getpid()


def test_workers_share_the_threads_and_end_with_the_sweep(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    monkeypatch.setenv("MKL_NUM_THREADS", "1")
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)

    def seen(x):
        names = "OMP", "OPENBLAS", "MKL"
        return {"pid": os.getpid(), "threads": [int(os.environ[f"{n}_NUM_THREADS"]) for n in names]}

    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    found = sweep(seen, jobs=2, x=range(2))
    assert found["threads"].values.tolist() == [[4, 4, 1]] * 2
    assert len(pids := set(found["pid"].values.tolist())) == 2
    assert not any(map(psutil.pid_exists, pids))


ENDLESS = """
import os, re, signal, sys, time, recon
from recon.util import workers
signal.signal(signal.SIGINT, signal.default_int_handler)
workers._LINUX = sys.argv[2] == "linux"
def endless(x):
    os.write(1, b"%d\\n" % os.getpid())
    re.match("(a+)+b", "a" * 99) if sys.argv[2] == "linux" else time.sleep(600)  # holds the GIL
try:
    recon.sweep(endless, jobs=int(sys.argv[1]), x=range(4), progress=False)
except KeyboardInterrupt:
    time.sleep(600)
"""


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize(
    ("jobs", "system", "sent"),
    [(1, "linux", "KILL"), (1, "other", "KILL"), (2, "linux", "KILL"), (2, "linux", "INT")],
)
def test_busy_workers_end_when_their_parent_is_stopped(jobs, system, sent):
    command = [sys.executable, "-c", ENDLESS, str(jobs), system]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as parent:
        busy = [psutil.Process(int(parent.stdout.readline())) for _ in range(jobs)]
        try:
            assert parent.pid not in [process.pid for process in busy]
            parent.send_signal(signal.Signals[f"SIG{sent}"])
            deadline = time.monotonic() + 60
            while any(map(is_running, busy)) and time.monotonic() < deadline:
                time.sleep(0.05)
            assert not any(map(is_running, busy))
        finally:
            for process in (parent, *filter(is_running, busy)):
                process.kill()


def test_an_enormous_grid_is_refused_under_a_cap_on_memory_and_time():
    script = """
import itertools, resource, numpy as np, psutil, pytest
from recon import sweep
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 200_000_000, -1))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for axes in [
    {"a": range(10**30)},
    {"a": range(1001), "b": range(1000)},
    {"a": itertools.count(), "b": [0]},
    {"a": np.broadcast_to(0.0, 10**12)},
    {f"a{k}": iter([0, 1]) for k in range(60)},
]:
    with pytest.raises(ValueError, match="at most 1,000,000 points"):
        sweep(lambda **point: 0, **axes)
with pytest.raises(ValueError, match="at least one value"):
    sweep(lambda a, b: 0, a=[], b=range(10**12))
with pytest.raises(TypeError, match="do not fit"):
    sweep(lambda x: 0, a=range(1000), b=range(1000))
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
