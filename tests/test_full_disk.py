"""Everything that recon writes, where there is no room. A cap on file size is the full disk."""

import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("resource")

FILES = Path(__file__).parent / "files"
START = """
import contextlib, errno, os, pathlib, resource, sys
import recon

@contextlib.contextmanager
def room(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)

def refusal(size, action, *arguments, **options):
    try:
        with room(size):
            action(*arguments, **options)
    except OSError as error:
        assert error.errno == errno.EFBIG, error
        return error
    raise AssertionError("no error")

def contents():
    return {path: path.read_bytes() for path in pathlib.Path().rglob("*") if path.is_file()}
"""
SAVING = """
for name in ("fit", "filter"):  # the second is a tracker
    saved = recon.load(f"{sys.argv[1]}/format1_{name}.nc")
    saved.save("old.nc")
    before, size = contents(), os.path.getsize("old.nc")
    for left in (0, 100, size // 2, size - 1):
        for path in ("old.nc", "new.nc"):
            assert path in str(refusal(left, saved.save, path))
            assert contents() == before
    assert type(recon.load("old.nc")) is type(saved)
"""
TABLES = """
from recon.api import own_data
fit = recon.load(f"{sys.argv[1]}/format1_fit.nc")
source = own_data.Source(fit.data, pathlib.Path(sys.argv[1]), pathlib.Path("results"))
own_data.save(fit, source)
before = contents()
for size in {len(content) for content in before.values()}:
    refusal(size // 2, own_data.save, fit, source)
    assert contents() == before and len(os.listdir("results")) == 4
"""
CHECKPOINTS = """
import warnings
def sweep(jobs, count):
    with warnings.catch_warnings(record=True) as caught:
        found = recon.sweep(abs_, jobs=jobs, checkpoint=f"{jobs}", progress=False, x=range(count))
    assert found["value"].values.tolist() == list(range(count))
    return [str(warning.message) for warning in caught], len(os.listdir(f"{jobs}"))
abs_ = lambda x: abs(x)
for jobs in (1, 2):
    assert sweep(jobs, 1) == ([], 1)
    with room(50):
        (warning,), files = sweep(jobs, 3)
    assert "File too large" in warning and files == 1

def freeing(x, calls=[]):  # the disk is full for the first point only
    calls.append(x)
    resource.setrlimit(resource.RLIMIT_FSIZE, (-1 if x else 10, -1))
    return x
with warnings.catch_warnings(record=True) as caught:
    recon.sweep(freeing, jobs=1, checkpoint="late", progress=False, x=range(3))
assert len(caught) == 1 and len(os.listdir("late")) == 3
"""


def test_a_full_disk_is_told_and_loses_nothing(tmp_path):
    command = [sys.executable, "-c", START + SAVING + TABLES + CHECKPOINTS, FILES]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
