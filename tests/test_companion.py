"""The machinery around the notebooks, tried on toy notebooks in a copy of the project."""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
import yaml

import recon
from companion import GUIDES, PAPER, claims, guide, parameters, scoring
from companion.gallery import write_gallery
from companion.shrink import shrink

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]

TOY = """\
# %% [markdown]
# # A toy

# %% tags=["parameters"]
height = 1.0
widths = [1, 2]

# %%
from matplotlib.figure import Figure

import recon
from companion import GUIDES, claims, page

figure = Figure(figsize=(1, 1))
figure.text(0.5, 0.5, 1 / height)
page.show_figure(figure, "A caption.")
page.show_claims(
    claims.judge("It is low.", lambda h: (h < 2, f"height {h}"), {claims.AS_PRINTED: height})
)
"""
AWKWARD = "it's $(shell touch ran) `touch ran` $$HOME \"; touch ran; \\ * ^ # % {x}, é\n b=c"


def make(project, *arguments):
    outer = ("MAKEFLAGS", "MAKELEVEL", "MFLAGS", "PYTHONPATH")
    environment = {name: value for name, value in os.environ.items() if name not in outer}
    # --old-file keeps make from installing into the environment that runs these tests.
    command = ["make", f"VENV={sys.prefix}", f"--old-file={sys.prefix}/.installed", *arguments]
    return subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True)


def stale(project, target="figures"):
    plan = make(project, "--dry-run", target)
    assert plan.returncode == 0, plan.stderr
    return re.findall(r"companion\.run notebooks/(\w+)\.py", plan.stdout)


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    project = tmp_path_factory.mktemp("built")
    shutil.copytree(ROOT / "notebooks/companion", project / "notebooks/companion")
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, project)
    (project / "recon/inner").mkdir(parents=True)
    (project / "recon/inner/module.py").touch()
    for name in ("fig01_toy", "fig02_toy"):
        (project / f"notebooks/{name}.py").write_text(TOY)
    result = make(project, "-j2", "figures")
    assert result.returncode == 0, result.stderr
    return project


@pytest.fixture
def project(built, tmp_path):
    return shutil.copytree(built, tmp_path / "project")


@pytest.fixture
def toy(built):
    return built / "notebooks/fig01_toy.py"


def test_conda_installs_what_pyproject_declares():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert PROJECT["requires-python"].replace(">=", "python=") in conda
    extras = ",".join(name for name in PROJECT["optional-dependencies"] if name != "bench")
    assert pip["pip"] == ["--constraint constraints.txt", f"--editable .[{extras}]"]
    assert f"--editable '.[{extras}]'" in (ROOT / "Makefile").read_text()


def test_every_dependency_is_pinned():
    pinned = re.findall(r"^([\w-]+)==", (ROOT / "constraints.txt").read_text().lower(), re.M)
    declared = sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"])
    assert {re.match(r"[\w-]+", name.lower())[0] for name in declared} <= set(pinned)


def test_a_finished_build_leaves_nothing_to_do(project):
    assert (project / "figures/fig01_toy.png").read_bytes().startswith(b"\x89PNG")
    assert make(project, "--question", "figures").returncode == 0


@pytest.mark.parametrize(
    ("edited", "expected"),
    [
        ("notebooks/fig02_toy.py", ["fig02_toy"]),
        ("recon/inner/module.py", ["fig01_toy", "fig02_toy"]),
        ("notebooks/companion/plots.py", ["fig01_toy", "fig02_toy"]),
        ("notebooks/companion/figure.mplstyle", ["fig01_toy", "fig02_toy"]),
        ("constraints.txt", ["fig01_toy", "fig02_toy"]),
    ],
)
def test_an_edit_makes_stale_what_depends_on_it(project, edited, expected):
    (project / edited).touch()
    assert stale(project) == expected


def test_a_deleted_figure_is_stale(project):
    (project / "figures/fig01_toy.png").unlink()
    assert stale(project) == ["fig01_toy"]


def test_one_figure_of_a_fresh_clone_keeps_the_whole_gallery(project):
    before = contents(project / "figures")
    shutil.rmtree(project / "build")
    (project / "figures/README.md").unlink()
    assert make(project, "fig01").returncode == 0
    assert contents(project / "figures") == before
    assert stale(project) == ["fig02_toy"]


def test_overrides_change_the_verdict_and_spare_the_committed_figures(project):
    before = contents(project / "figures")
    assert make(project, "fig01", "height=3", "widths=[3, 4]").returncode == 0
    assert "height 3 | **not reproduced**" in (project / "build/custom/README.md").read_text()
    assert "height 1.0 | **reproduced**" in (project / "figures/README.md").read_text()
    assert contents(project / "figures") == before


def test_recordings_have_their_own_target_and_section(project):
    (project / "notebooks/measured_toy.py").write_text(TOY)
    assert stale(project) == []
    assert "measured_toy" not in make(project, "--dry-run", "figures", "height=3").stdout
    assert stale(project, "measured") == stale(project, "toy") == ["measured_toy"]
    assert make(project, "measured").returncode == 0
    assert stale(project, "measured") == []
    paper, recordings = (project / "figures/README.md").read_text().split("## Real recordings")
    assert re.findall(r"\w+\.png", paper) == ["fig01_toy.png", "fig02_toy.png"]
    assert re.findall(r"\w+\.png", recordings) == ["measured_toy.png"]
    custom = make(project, "--dry-run", "measured", "height=3").stdout
    assert re.findall(r"notebooks/(\w+)\.py", custom) == ["measured_toy"]


def test_a_misspelt_parameter_is_refused(project):
    result = make(project, "fig01", "heigth=3")
    assert result.returncode != 0
    assert "unknown parameter 'heigth'. Did you mean 'height'?" in result.stderr
    assert not (project / "build/custom").exists()


def test_the_guides_are_not_figures(project):
    for name in GUIDES:
        (project / f"notebooks/{name}.py").write_text(TOY)
    assert stale(project) == []
    custom = make(project, "--dry-run", "figures", "height=3").stdout
    assert re.findall(r"notebooks/(\w+)\.py", custom) == ["fig01_toy", "fig02_toy"]


def test_values_reach_a_notebook_unchanged_and_never_run(project):
    echo = "# %%\nimport json\n\nopen('echo.json', 'w').write(json.dumps([outputs, time]))\n"
    settings = TOY.replace("height = 1.0", 'height = 1.0\noutputs = None\ntime = ""')
    (project / "notebooks/fig01_toy.py").write_text(f"{settings}\n{echo}")
    pasted = '" + str(open("ran", "w")) + "'
    outputs = f"{{{AWKWARD!r}:\n ({pasted!r}, None)}}"
    result = make(project, "fig01", f"outputs={outputs}", f"time={AWKWARD}")
    assert result.returncode == 0, result.stderr
    (echoed,) = project.rglob("echo.json")
    assert json.loads(echoed.read_text()) == [{AWKWARD: [pasted, None]}, AWKWARD]
    assert not list(project.rglob("ran"))


def test_your_data_takes_its_command_line_as_text_and_nothing_from_the_notebook(project):
    edited = (ROOT / "notebooks/your_data.py").read_text(encoding="utf-8")
    edited = edited.replace("initial = None", 'initial = {"x": 9, "v": 9}')
    (project / "notebooks/your_data.py").write_text(edited.replace('file = ""', 'file = "gone"'))
    shutil.rmtree(project / "recon")
    result = make(project, "your_data", f"folder={AWKWARD}")
    assert result.returncode == 0, result.stderr
    fit = recon.load(project / AWKWARD / "fit.nc")
    assert fit.converged and not fit.model.initial and not list(project.rglob("ran"))
    np.testing.assert_allclose(fit.table()["estimate"], [4, 0.3], atol=0.03)


@pytest.mark.parametrize("bad", ["{x: v}", "[open('ran', 'w')]", "{('a',): 1}", "[b'a']", "{'a'}"])
def test_a_value_that_is_not_plain_data_is_refused(bad):
    with pytest.raises(ValueError, match="'equations' must be a Python literal"):
        parameters.parse([f"equations={bad}"])


def test_your_data_takes_every_option_of_a_model_and_a_file():
    options = {
        *inspect.signature(recon.Model).parameters,
        *inspect.signature(recon.read).parameters,
    }
    assert options - {"path"} <= guide.DEFAULTS.keys()
    assert parameters.defaults(ROOT / "notebooks/your_data.py") == guide.DEFAULTS


def test_your_data_fits_a_file_or_says_why_not(tmp_path):
    file, folder = tmp_path / "Ann's $5 run.csv", tmp_path / "my {results}"
    times = np.arange(40) / 4
    values = 2 / (1 + times) + np.random.default_rng(0).normal(0, 0.01, 40)
    np.savetxt(file, np.c_[times, values], delimiter=",", header="when,Lamp (V)", comments="")
    command = [f"file={file}", f"folder={folder}", "time=when", "equations={'x': '-k*x^2'}"]
    command.append("parameters={'k': 1}")
    refused = make(ROOT, "your_data", *command)
    assert refused.returncode and "error: No measured variable matches" in refused.stderr
    assert "Traceback" not in refused.stderr and not folder.exists()
    command += ["rename={'Lamp': 'light'}", "outputs={'light': '2*x'}", "bounds={'k': (0, 9)}"]
    result = make(ROOT, "your_data", *command)
    assert result.returncode == 0, result.stderr
    assert "converged=True" in result.stdout
    assert abs(recon.load(folder / "fit.nc").parameters["k"] - 1) < 0.03


def test_your_data_fits_a_dosing_study(tmp_path):
    rng, rows = np.random.default_rng(0), ["run,time,c,dose,weight,cv"]
    for run, (weight, k) in enumerate([(50, 0.2), (80, 0.4)]):
        rows.append(f"{run},0,,100,{weight},")
        for time in np.repeat([1, 2, 4, 8], 2):
            c = 100 / (0.5 * weight) * np.exp(-k * time + rng.normal(0, 0.02))
            rows.append(f"{run},{time},{c},,{weight},0.02")
    (tmp_path / "study.csv").write_text("\n".join(rows))
    result = make(
        ROOT, "your_data", f"file={tmp_path / 'study.csv'}", f"folder={tmp_path}",
        "equations={'c': 'dose/(v*weight) - k*c'}", "parameters={'v': 1, 'k': 0.1}",
        "constants={'weight': 70}", "inputs={'dose': 'impulse'}", "initial={'c': 0}",
        "noise={'c': 'lognormal'}", "per_run=['k']", "priors={'v': ['lognorm', 1]}",
        "measurement_noise={'c': 'cv'}",
    )  # fmt: skip
    assert result.returncode == 0, result.stderr
    found = recon.load(tmp_path / "fit.nc").table()
    np.testing.assert_allclose(found["estimate"], [0.5, 0.2, 0.4], rtol=0.04)
    assert "k[1]" in (tmp_path / "parameters.csv").read_text()


def test_a_failed_notebook_stays_stale(project):
    before = contents(project / "figures")
    (project / "notebooks/fig01_toy.py").write_text(TOY.replace("height = 1.0", "height = 0"))
    assert "ZeroDivisionError" in make(project, "figures").stderr
    assert contents(project / "figures") == before
    assert stale(project) == ["fig01_toy"]


@pytest.mark.parametrize("bad", ["height=tall", "height=[1]", "widths=3", "widths=[]", "height="])
def test_a_value_of_the_wrong_kind_is_refused(toy, bad):
    with pytest.raises(ValueError, match=bad.partition("=")[0]):
        parameters.select([toy], parameters.parse([bad]))


def test_a_notebook_without_test_settings_is_refused(toy, tmp_path):
    (tmp_path / "settings.toml").write_text("[fig01_toy]")
    with pytest.raises(ValueError, match="fig02_toy"):
        shrink(toy.parent, tmp_path, tmp_path)


def test_the_committed_gallery_matches_the_notebooks_and_their_scores(tmp_path):
    names = {path.stem for path in ROOT.glob("notebooks/*.py")} - set(GUIDES)
    scores = list(ROOT.glob("figures/scores/*.json"))
    assert {path.stem for path in ROOT.glob("figures/*.png")} == names
    assert {path.stem for path in scores} == names
    assert not any(json.loads(path.read_bytes())["overrides"] for path in scores)

    def without_links(directory):
        return re.sub(r"\]\(.*?\)", "]", (directory / "README.md").read_text(encoding="utf-8"))

    shutil.copytree(ROOT / "figures/scores", tmp_path / "scores")
    write_gallery(tmp_path)
    assert without_links(tmp_path) == without_links(ROOT / "figures")


def test_only_the_paper_s_figures_count_among_its_claims(tmp_path):
    assert set(PAPER) == {path.stem for path in ROOT.glob("notebooks/[ft][ia][gb]*.py")}
    scores = tmp_path / "scores"
    scores.mkdir()
    outcomes = {
        PAPER[0]: (True, True),
        PAPER[1]: (False, True),
        PAPER[2]: (False, False),
        PAPER[3]: (True, None),
        "beyond_network_size": (False, False),
        "fig17_my_own": (True, True),
    }
    for name, (scheme, default) in outcomes.items():
        results = {claims.AS_PRINTED: scheme, claims.DEFAULT: default}
        claim = claims.judge("A claim.", lambda holds: (holds, ""), results)
        page = {"title": name, "gist": "", "caption": "", "overrides": {}}
        (scores / f"{name}.json").write_text(json.dumps(page | {"claims": [claim], "lead": 0}))
    write_gallery(tmp_path)
    paper, beyond = (tmp_path / "README.md").read_text(encoding="utf-8").split("## Beyond")
    text = " ".join(paper.replace("*", "").split())
    assert "of 4 claims 2 hold as printed, 0 need a change, and 2 do not hold" in text
    assert "2 hold of the 3 that it was tested on. They include 1 that the scheme" in text
    assert re.findall(r"(\w+)\.png", beyond) == ["beyond_network_size", "fig17_my_own"]


@pytest.mark.parametrize(
    ("printed", "changed", "verdict"),
    [
        (True, True, claims.REPRODUCED),
        (True, False, claims.REPRODUCED),
        (False, True, claims.CHANGED),
        (False, False, claims.NOT_REPRODUCED),
    ],
)
def test_the_verdict_follows_the_results(printed, changed, verdict):
    results = {claims.AS_PRINTED: printed, "a change": changed}
    assert claims.judge("A claim.", lambda holds: (holds, ""), results)["verdict"] == verdict


@pytest.mark.parametrize(
    ("scheme", "default", "verdicts"),
    [
        (False, True, [claims.NOT_REPRODUCED, claims.MET]),
        (True, False, [claims.REPRODUCED, claims.MISSED]),
        (None, None, [claims.NOT_TESTED, claims.NOT_TESTED]),
    ],
)
def test_the_default_fit_has_its_own_row_and_no_say_in_the_verdict(scheme, default, verdicts):
    results = {claims.AS_PRINTED: scheme, claims.DEFAULT: default}
    claim = claims.judge("A claim.", lambda holds: (holds, ""), results)
    assert re.findall(r"\*\*(.*?)\*\*", claims.table([claim])) == verdicts


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [([1, 10, 1], 10, 3), ([10, 10, 10], 1, np.inf), ([10, 10, 10], np.nan, np.inf)],
)
def test_a_run_arrives_only_if_it_stays(start, end, expected):
    history = xr.Dataset({"a": ("step", [*start, *[10] * 16, end])}, {"step": np.arange(20)})
    assert scoring.arrival(SimpleNamespace(history=history), {"a": 10}, 0.05) == expected
