"""What only a second process shows: the cache on disk, and Ctrl-C."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from numba.core import caching

import recon
from recon.kernels import cache
from recon.util.progress import announce_compiling, progress_bar

DECAY = """
import sys, recon
from numba.core import event
with event.install_recorder("numba:run_pass") as compiled:
    model = recon.Model({"x": sys.argv[1]}, constants={"k": float(sys.argv[2])})
    print(float(recon.simulate(model, [0, 1], progress=False).x[-1]), len(compiled.buffer))
"""


def start(script, *arguments, folder=None, **environment):
    command = [sys.executable, "-B", "-c", script, *arguments]
    return subprocess.Popen(
        command, cwd=folder, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )


@pytest.mark.parametrize("state", ["enable", "disable"])
def test_importing_leaves_the_garbage_collector_as_it_was(state):
    code = f"import gc; gc.{state}(); import recon; print(gc.isenabled())"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.strip() == str(state == "enable")


def test_a_full_disk_or_a_switched_off_compiler_stops_nothing(tmp_path):
    full = (
        "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    )
    process = start(
        full + DECAY, "-k*x", "1", RECON_CACHE="~/cache", HOME=str(tmp_path), NUMBA_DISABLE_JIT="1"
    )
    assert float(process.communicate()[0].split()[0]) == pytest.approx(np.exp(-1))
    assert (tmp_path / "cache").is_dir()


def test_a_log_gets_lines_and_hears_of_compiling(capsys):
    with progress_bar("work", 2, True) as bar:
        announce_compiling()
        bar.update()
    printed = capsys.readouterr().err
    assert "compiling" in printed
    assert "\r" not in printed


def test_the_cache(tmp_path):
    install = tmp_path / "install"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(recon.__file__).parent, install / "recon", ignore=ignore)
    files = sorted(install.rglob("*"))

    def decay(equation="-k*x", k="1", cache=tmp_path / "cache"):
        return start(DECAY, equation, k, folder=install, RECON_CACHE=str(cache))

    def check(process, rate, compiles):
        value, passes = map(float, process.communicate()[0].split())
        assert value == pytest.approx(np.exp(-rate)) and (
            compiles is None or bool(passes) == compiles
        )

    for process in [decay(), decay()]:  # both at once, on an empty cache
        check(process, 1, None)
    check(decay(k="3"), 3, compiles=False)
    check(decay("-2*k*x"), 2, compiles=False)  # the kernels serve any equations
    check(decay(cache=install / "recon" / "py.typed" / "unwritable"), 1, compiles=True)
    for damage in (lambda raw: b"", lambda raw: raw[:999] + bytes(len(raw) - 999)):
        for file in (tmp_path / "cache").rglob("*.nbc"):
            file.write_bytes(damage(file.read_bytes()))
        check(decay(), 1, compiles=True)
    check(decay(), 1, compiles=False)  # and it has mended itself
    assert sorted(install.rglob("*")) == files  # so the install may be read-only

    callee = install / "recon" / "kernels" / "interface.py"
    callee.write_text(callee.read_text() + "# an upgrade\n")
    check(decay(), 1, compiles=True)


@pytest.fixture
def doubling(tmp_path, monkeypatch):
    """Makes a kernel anew, as a new process would, and says if it was found in the cache."""
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "_TOLD", threading.Event())

    def found(variant=""):
        kernel = cache.kernel(lambda x: 2 * x, variant)
        assert kernel(4) == 8
        return bool(kernel.stats.cache_hits)

    return found


@pytest.mark.parametrize(
    ("method", "changed"),
    [
        ("__init__", lambda: None),
        ("load_overload", lambda: None),
        ("save_overload", lambda: None),
        ("load_overload", lambda *arguments: None),
        ("save_overload", lambda *arguments: None),
    ],
)
def test_a_change_in_numba_is_told_once(method, changed, doubling, monkeypatch):
    monkeypatch.setattr(caching.Cache, method, changed)
    with pytest.warns(RuntimeWarning, match="compile again.*numba older than") as caught:
        assert not any(doubling() for _ in range(3))
    assert len(caught) == 1


def test_damage_is_mended_in_silence_and_old_variants_go(doubling, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_VARIANTS", 2)
    with warnings.catch_warnings(action="error"):
        assert [doubling(variant) for variant in "aabcbca"] == [0, 1, 0, 0, 1, 1, 0]
        assert len([file for file in tmp_path.rglob("*") if file.is_file()]) == 2 * 5
        for file in tmp_path.rglob("*.nbc"):
            file.unlink()
        assert [doubling("a"), doubling("a")] == [False, True]


@pytest.mark.parametrize(
    "work",
    [
        "recon.simulate(model, np.arange(size) * 100.0, parameters=truth)",
        "recon.fit(model, data, method=recon.GradientFlow(3, 0.01, passes=size))",
        "[recon.fit(model, data) for _ in range(size)]",
    ],
)
def test_ctrl_c_ends_long_work(work):
    script = f"""
import os, signal, threading, warnings, numpy as np, recon
warnings.simplefilter("ignore")
signal.signal(signal.SIGINT, signal.default_int_handler)
model, truth, size = recon.systems.lorenz(), dict(a=10, r=28, b=2.6), 2
data = recon.simulate(model, np.arange(20000) * 0.01, parameters=truth)[["x"]]
{work}
size = 10**7
threading.Timer(1, os.kill, [os.getpid(), {int(signal.SIGINT)}]).start()
try:
    {work}
except KeyboardInterrupt:
    print("stopped")
"""
    process = start(script)
    try:  # the work would take hours
        assert process.communicate(timeout=240)[0] == "stopped\n"
    finally:
        process.kill()


def test_a_second_process_compiles_no_filter():
    script = """
import numpy as np, recon
model = recon.systems.lorenz()
truth = dict(a=10, r=28, b=2.6)
run = recon.simulate(model, np.arange(5000) * 0.01, parameters=truth, measurement_noise=0.4, seed=0)
from numba.core import event
with event.install_recorder("numba:run_pass") as recorder:
    for count in (1000, 5000):
        recon.fit(model, run[["x"]].isel(time=slice(count)), progress=False)
print(len(recorder.buffer), len(recon.kernels.filter.compiled().signatures))
"""
    printed = [start(script).communicate()[0].split() for _ in range(2)]
    assert printed[1] == ["0", "1"]  # passes of the compiler, and versions of the general filter
