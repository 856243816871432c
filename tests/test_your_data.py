"""What `make your_data` and its notebook leave on disk."""

import csv
import re
import shlex
from contextlib import suppress
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import recon
from companion import guide

NOTEBOOK = Path(__file__).parents[1] / "notebooks/your_data.py"
DECAY = {"equations": {"x": "-k*x"}, "parameters": {"k": 1}}
NETWORK = {
    "equations": {"x": "w"},
    "parameters": {"w": 1},
    "coupling": {"x": "sin(x_j - x)"},
    "angles": ["x"],
}
RESULTS = {"fit.nc", "fit.png", "parameters.csv", "states.csv"}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def your_data(**given):
    guide.main(shlex.join(f"{name}={value}" for name, value in given.items()))


def write_decay(name, k, header="x"):
    times = np.arange(30) / 10
    values = 2 * np.exp(-k * times) + np.random.default_rng(0).normal(0, 0.01, 30)
    pd.DataFrame({"time": times, header: values}).to_csv(name, index=False)


def write_network(name, labels):
    ring = 0.5 * np.roll(np.eye(3), 1, 0)
    run = recon.simulate(
        recon.Model(**NETWORK), np.arange(1000) * 0.02, parameters={"w": [2, 5, 9]}, graph=ring,
        process_noise=1e-4, seed=0,
    )  # fmt: skip
    run["x"].to_pandas().set_axis(labels, axis=1).to_csv(name)


def names(folder):
    return {path.name for path in Path(folder).iterdir()}


def cells(folder):
    tables = (csv.reader(path.read_text().splitlines()) for path in Path(folder).glob("*.csv"))
    return {cell for table in tables for row in table for cell in row}


def step_through(variables, **settings):
    """Run each cell, and go on after an error, as a reader in the lab may."""
    for cell in jupytext.read(NOTEBOOK).cells:
        if cell.cell_type == "code":
            with suppress(Exception):
                exec(cell.source, variables)
        if "parameters" in cell.metadata.get("tags", []):
            variables |= settings


@pytest.mark.parametrize(
    "mistake",
    [{"file": "absent.csv"}, {"file": ""}, {"equations": {"x": "-q*x"}}, {"process_noise": -1}],
)
def test_a_second_file_that_fails_saves_nothing(mistake):
    write_decay("first.csv", 1)
    write_decay("second.csv", 2)
    variables = {}
    step_through(variables, file="first.csv", **DECAY)
    before = Path("results/first/fit.nc").stat().st_mtime_ns
    step_through(variables, **{"file": "second.csv"} | DECAY | mistake)
    assert names("results") == {"first"}
    assert Path("results/first/fit.nc").stat().st_mtime_ns == before
    step_through(variables, file="second.csv", **DECAY)
    assert abs(recon.load("results/second/fit.nc").parameters["k"] - 2) < 0.05


def test_a_run_leaves_only_its_own_tables_and_no_formulas():
    write_network("ring.csv", ["=1+1", "+A1", "@c"])
    your_data(file="ring.csv", folder="out", variable="x", **NETWORK)
    assert names("out") == RESULTS | {"links.csv"}
    assert {"'=1+1", "'+A1", "'@c"} <= cells("out")
    assert not any(cell.startswith(tuple("=+@")) for cell in cells("out"))
    assert pd.read_csv("out/states.csv")["x"].dtype == float
    your_data(folder="out")
    assert names("out") == RESULTS | {"example.csv"}
    write_decay("decay.csv", 1)
    your_data(file="decay.csv", folder="out", **DECAY)
    assert names("out") == RESULTS


def test_the_user_s_own_files_are_spared():
    write_decay("example.csv", 1)
    Path("links.csv").write_text("from,to\na,b\n")
    for _ in range(2):
        your_data(file="example.csv", folder=".", **DECAY)
    assert names(".") == RESULTS | {"example.csv", "links.csv"}


@pytest.mark.parametrize("name", ["parameters.csv", "states.csv", "links.csv", "example.csv"])
def test_a_folder_is_refused_where_a_table_of_the_user_s_is_in_the_way(name):
    write_network("ring.csv", [*"abc"])
    Path(name).write_text("mine")
    job = {} if name == "example.csv" else {"file": "ring.csv", "variable": "x", **NETWORK}
    with pytest.raises(SystemExit, match=f"would overwrite {name}"):
        your_data(folder=".", **job)
    assert names(".") == {"ring.csv", name} and Path(name).read_text() == "mine"


def test_the_printout_says_which_run_has_which_number(capsys):
    for label, k in (("wild", 1), ("mutant", 2)):
        write_decay(label, k)
    runs = {label: pd.read_csv(label, index_col="time") for label in ("wild", "mutant")}
    pd.concat(runs, names=["run"]).to_csv("both.csv")
    your_data(file="both.csv", per_run=["k"], **DECAY)
    number = re.search(r"(\d) is 'mutant'", capsys.readouterr().out)[1]
    saved = pd.read_csv("results/both/parameters.csv", index_col="parameter")
    assert abs(saved.loc[f"k[{number}]", "estimate"] - 2) < 0.05


def test_counts_with_named_runs_can_be_fitted_again_into_one_folder():
    times = np.arange(1.0, 9)
    counts = {
        "=a": -np.diff(100 * np.exp(-0.2 * np.r_[0, times])),
        "b": -np.diff(100 * np.exp(-0.4 * np.r_[0, times])),
    }
    frames = {k: pd.DataFrame({"time": times, "lost": y.round(1)}) for k, y in counts.items()}
    pd.concat(frames, names=["subject", None]).droplevel(1).to_csv("counts.csv")
    for _ in range(2):
        your_data(
            file="counts.csv",
            equations={"dx/dt": "-flow"},
            parameters={"k": 1},
            define={"flow": "k*x"},
            outputs={"lost": "-increment(x)"},
            initial={"x": 100},
            initial_time=0,
            per_run=["k"],
        )
    saved = pd.read_csv("results/counts/parameters.csv", index_col="label")["estimate"]
    assert saved.to_dict() == pytest.approx({"'=a": 0.2, "b": 0.4}, abs=0.005)
    states = pd.read_csv("results/counts/states.csv", index_col=["label", "time"])
    assert states.loc[("b", 2), "x"] == pytest.approx(100 * np.exp(-0.8), rel=0.01)


@pytest.mark.parametrize("header", ["Position (cm)", "Position"])
def test_rename_takes_a_header_with_or_without_its_unit(header):
    write_decay("decay.csv", 2, "Position (cm)")
    your_data(file="decay.csv", rename={header: "x"}, **DECAY)
    assert abs(recon.load("results/decay/fit.nc").parameters["k"] - 2) < 0.05
