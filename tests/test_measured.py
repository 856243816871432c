"""The default fit on real recordings. The notebooks do the fitting; the bars are asserted here."""

import os
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import jupytext
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pooch
import pytest

import recon
from companion import MEASURED, parameters
from recon import datasets

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"


@cache
def run(name, **overrides):
    """Run a notebook in this process, and return its variables."""
    path = NOTEBOOKS / f"{MEASURED}{name}.py"
    overrides = parameters.select([path], overrides)[path]
    variables = {}
    with plt.rc_context():
        for cell in jupytext.read(path).cells:
            if cell.cell_type == "code":
                exec(cell.source, variables)
            if "parameters" in cell.metadata.get("tags", []):
                variables |= overrides
    return SimpleNamespace(**variables)


def test_every_notebook_on_a_recording_has_a_test():
    names = [path.stem.removeprefix(MEASURED) for path in NOTEBOOKS.glob(f"{MEASURED}*.py")]
    assert names and all(f"test_{name}" in globals() for name in names)


def test_pendulum(recording):
    recording(datasets.pendulum)
    found = run("pendulum")
    assert found.fit.converged and not found.fit.unidentifiable
    assert float(found.fit.parameters["g"]) == pytest.approx(64.219, rel=0.005)
    assert found.velocity_error < 0.02


def test_double_pendulum(recording):
    recording(datasets.double_pendulum)
    found = run("double_pendulum", starts=10)
    good = found.errors <= 0.03
    assert good.sum() >= 9
    assert [fit.converged for fit in found.fits] == list(good)


def test_herg(recording):
    for protocol in ("sine_wave", "ap"):
        recording(datasets.herg, protocol)
    found = run("herg", starts=1)
    assert found.fits[0].converged and not found.fits[0].unidentifiable
    assert found.errors["sine_wave"][0] <= 0.032
    assert found.errors["ap"][0] == pytest.approx(0.082, rel=0.05)


def test_tclab(recording):
    recording(datasets.tclab)
    for fit in run("tclab").fits:
        assert fit.converged
        assert float(fit.parameters["Ua"]) == pytest.approx(0.0417, rel=0.03)
        assert fit.unidentifiable == ["Ub", "CpH", "CpS"]


def test_lynx_hare(recording):
    recording(datasets.lynx_hare)
    found = run("lynx_hare")
    assert found.fit.converged
    for name in found.model.parameters:
        low, high = found.intervals[name]
        assert low <= found.fit.parameters[name] <= high


def test_pinene_reaches_the_published_sum_of_squares():
    path = Path(os.environ.get("RECON_DATA", ""), "pinene/pinene.csv")
    if not path.exists():
        pytest.skip("pinene/pinene.csv has no download, and is not in RECON_DATA")
    table = pd.read_csv(path, index_col=0)
    table = table.reindex([0.0, *table.index])  # an empty row, where the known states apply
    model = recon.Model(
        {
            "y1": "-(p1 + p2)*y1",
            "y2": "p1*y1",
            "y3": "p2*y1 - (p3 + p4)*y3 + p5*y5",
            "y4": "p3*y3",
            "y5": "p4*y3 - p5*y5",
        },
        dict.fromkeys(["p1", "p2", "p3", "p4", "p5"], 0),
        initial={"y1": 100, "y2": 0, "y3": 0, "y4": 0, "y5": 0},
    )
    fit = recon.fit(model, table, process_noise=0, measurement_noise=1)
    misses = (fit.predict(table.index).to_dataframe() - table).iloc[1:]
    assert fit.converged
    assert np.sum(misses.to_numpy() ** 2) == pytest.approx(19.872, abs=5e-4)


@pytest.fixture
def offline(tmp_path, monkeypatch):
    """An empty RECON_DATA, and no network."""

    def retrieve(*arguments, **options):
        raise ConnectionError

    monkeypatch.setattr(pooch, "retrieve", retrieve)
    monkeypatch.setenv("RECON_DATA", str(tmp_path))
    return tmp_path


def test_a_corrupt_local_file_is_refused(offline):
    (offline / "lynx_hare").mkdir()
    (offline / "lynx_hare/hudson-bay-lynx-hare.csv").write_text("Year,Lynx,Hare\n1900,1,1\n")
    with pytest.raises(ValueError, match="hudson-bay-lynx-hare.csv is not the published file"):
        datasets.lynx_hare()


def test_a_file_out_of_reach_skips_its_test_with_advice(offline, recording):
    with pytest.raises(pytest.skip.Exception, match="Save it as lynx_hare/.*RECON_DATA"):
        recording(datasets.lynx_hare)
