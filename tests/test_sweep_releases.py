"""A sweep's keys and seeds are those of the releases, whatever becomes of recon's source."""

import inspect
import json
import shutil
from functools import partial, wraps
from pathlib import Path

import numpy as np
import pytest
import released_sweeps
import xarray as xr

import recon
from recon.api.point_keys import token

FILES = Path(__file__).parent / "files/checkpoints"
CASES = released_sweeps.of_both_releases() | released_sweeps.of_the_second_release()
FOLDERS = sorted(FILES.glob("*/*"))
sweep = partial(recon.sweep, jobs=1, progress=False)


@pytest.fixture(autouse=True)
def without_our_source(monkeypatch):
    """As if every line of recon had been edited."""
    getsource = inspect.getsource

    def edited(thing):
        return getsource(thing) + "# edited" * thing.__module__.startswith("recon.")

    monkeypatch.setattr(inspect, "getsource", edited)


def stored_values(folder):
    for file in folder.iterdir():
        stored = json.loads(file.read_text())
        if "parts" in stored:
            yield stored["parts"][0][0][2]["data"][-1]
        else:
            yield np.ravel(next(iter(stored["data_vars"].values()))["data"])[-1]


def test_each_case_has_its_checkpoints():
    assert {folder.name for folder in FILES.glob("e92c4e0/*")} == set(CASES)
    first = {folder.name for folder in FILES.glob("e73d7bf/*")}
    assert first == set(released_sweeps.of_both_releases())


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda f: f"{f.parent.name}-{f.name}")
def test_a_released_checkpoint_resumes(folder, tmp_path):
    function, axes = CASES[folder.name]
    copy = shutil.copytree(folder, tmp_path / "points")
    released_sweeps.CALLS.clear()
    found = sweep(function, checkpoint=copy, **axes)
    assert not released_sweeps.CALLS
    assert len(list(copy.iterdir())) == len(list(folder.iterdir()))
    values = found["value"] if "value" in found else found["x"].isel(time=-1)
    assert sorted(values.values) == sorted(stored_values(folder))


@pytest.mark.parametrize("name", CASES)
def test_points_run_afresh_get_the_seeds_of_the_latest_release(name, tmp_path):
    function, axes = CASES[name]
    copy = shutil.copytree(FILES / "e92c4e0" / name, tmp_path / "points")
    xr.testing.assert_allclose(sweep(function, **axes), sweep(function, checkpoint=copy, **axes))


def test_a_saved_fit_keeps_its_key():
    assert token(recon.load(FILES.parent / "format3_fit.nc")) == "<Fit 2a40cac101c6f93f>"


def test_what_no_release_named_goes_by_its_name(monkeypatch):
    before = token([recon.util.checks.listing, recon.util.checks.number])
    monkeypatch.undo()
    assert before == token([recon.util.checks.listing, recon.util.checks.number])
    assert before[0] != before[1]


def test_wrappers_of_our_functions_are_told_apart():
    def with_seed(seed):
        return wraps(recon.simulate)(lambda *arguments: recon.simulate(*arguments, seed=seed))

    assert len({token(with_seed(1)), token(with_seed(2)), token(recon.simulate)}) == 3


def test_a_first_checkpoint_of_another_flow_is_not_taken(tmp_path):
    copy = shutil.copytree(FILES / "e73d7bf/flows", tmp_path / "points")
    released_sweeps.CALLS.clear()
    other = recon.GradientFlow(3, 0.01, beta=2)
    sweep(released_sweeps.seed_of, checkpoint=copy, thing=[released_sweeps.FLOWS[0], other])
    assert [other] == released_sweeps.CALLS
