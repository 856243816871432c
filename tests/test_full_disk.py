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


def test_a_full_disk_gives_an_error_and_loses_nothing(tmp_path):
    command = [sys.executable, "-c", START + SAVING, FILES]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
