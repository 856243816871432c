"""The ways in which a fit can branch. These lists may only shrink."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
from routes import job, series

import recon
from recon.inference import settings
from recon.problem.route import Route

ROOT = Path(recon.__file__).parent
CORE = [
    path for layer in ("problem", "inference", "methods") for path in (ROOT / layer).rglob("*.py")
]

COUNTED = r"\.count\b|counts|samples(?![.\w])|times \*|len\(([\w.]*times|gaps|x|deleted|mine)\)"
READS_THE_CHECKS = r"^from (?!\.+util).*\b(checks|verdict)\b"
CATCHES = """
check.check_nodes default._estimate default._jointly fallbacks.on_failure fallbacks.outcome
hidden.checked hidden.estimate maximise._joined maximise.multiple_shooting maximise.single_shooting
node_steps.restart node_steps.start optimiser.minimise outliers.examine profile.walk seeds.started
single.solve stream._stepped
"""
# These leave out candidates that fail, by the one catch in `fallbacks.outcome`.
DROPS = """
addition.survivors choice._refitted filtered._fitted held_out.errors hidden._finished
likelihood.failure multistart.round network._of_pilots node_steps._with_own_noise search._all
sensors.uncalibrated sequence._settled single._found single._nudged
single._one_at_most single._searched start._natural_scale twins.rivals
"""
BY_SAMPLES = """
candidates._noise_wins candidates._noise_wins candidates._noise_wins
candidates._without_estimating_noise
candidates.confirmations candidates.convincing candidates.exceeds_its_noise
candidates.leaves_nothing candidates.needs_its_noise checks._memory
hidden.estimate initialisation.can_collocate
maximise.multiple_shooting objectives._fisher optimum.ample outliers._judged outliers._local_scale
problem.is_large route.is_short search._all search._all search._fitted search.short single._found
stream._fitted stream.update subproblem.are_long twins.slack verdict._of_outliers
views.informative_stride
"""


def places(is_wanted):
    """As file.function, once for each."""
    found = []
    for path in CORE:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        file = path.parent.name if path.stem == "__init__" else path.stem
        outer = [*tree.body, *(f for c in tree.body if isinstance(c, ast.ClassDef) for f in c.body)]
        for function in (node for node in outer if isinstance(node, ast.FunctionDef)):
            found += [f"{file}.{function.name}" for node in ast.walk(function) if is_wanted(node)]
    return sorted(found)


def catches(node):
    name = getattr(node, "attr", getattr(node, "id", ""))
    return isinstance(node, ast.ExceptHandler) or name in ("on_failure", "suppress")


def drops(node):
    text = ast.unparse(node) if isinstance(node, ast.Attribute) else ""
    return bool(re.search(r"fallbacks\.(outcome|survivors)$", text))


def branches_on_samples(node):
    """A comparison of a count of samples with a named constant."""
    text = ast.unparse(node) if isinstance(node, ast.Compare) else ""
    counted = re.search(COUNTED, text)
    return bool(counted and re.search(r"\b[A-Z][A-Z_]{2,}\b", text))


def test_the_routes():
    assert set(Route) == {"flow", "hidden", "trajectory", "general", "network", "joint"}


@pytest.mark.parametrize(
    ("is_wanted", "listed"), [(catches, CATCHES), (drops, DROPS), (branches_on_samples, BY_SAMPLES)]
)
def test_the_lists(is_wanted, listed):
    assert places(is_wanted) == listed.split()


def test_only_the_verdict_reads_the_checks():
    readers = {
        f"{path.parent.name}/{path.stem}"
        for path in CORE
        if re.search(READS_THE_CHECKS, path.read_text("utf-8"), re.MULTILINE)
    }
    # Each of these makes findings, or tells a Tracker whether to trust its first batch.
    assert readers == {
        "inference/assembly", "inference/outliers", "inference/verdict", "default/sensors",
        "hidden/check", "stream/__init__", "stream/blocks",
    }  # fmt: skip


@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
@pytest.mark.parametrize("setting", ["trajectory", "general", "network", "joint", "hidden"])
def test_changing_a_check_changes_no_estimate(setting, monkeypatch):
    made = job(setting, 0, linked=True)
    before = made.fit()
    monkeypatch.setattr(settings, "FALSE_ALARMS", 1e3)
    monkeypatch.setattr(settings, "TOLERATED_MISFIT", 0)
    monkeypatch.setattr(settings, "SIGNAL", -1)
    after = made.fit()
    assert before.message != after.message and not after.converged
    assert after.table().equals(before.table()) and after.states.equals(before.states)


def test_a_fit_records_a_fallback(monkeypatch):
    def fail(*arguments):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("recon.methods.default.joint.finish", fail)
    fit = job("joint", 0).fit()
    assert fit.route[0] == "joint"
    assert "a filter for each node, as that over all nodes failed" in fit.route


@pytest.mark.parametrize("bounds", [None, {"k": (0.01, 100), "x0": (0.01, 100)}])
def test_one_start_means_the_same_within_bounds(bounds):
    made = job("trajectory", 0).with_model(bounds=bounds).with_options(starts=1)
    fit = made.fit()
    assert fit.converged and "1 of 1 starts" in fit.message


@pytest.mark.parametrize(("bounds", "code"), [({"k": (1e-3, 1)}, "still_rising"), ({}, "diverged")])
def test_a_wall_of_failed_trials_is_no_optimum(bounds, code):
    """The data wants the state below zero, where its logarithm is undefined."""
    times = np.arange(12.0)
    x = 1 - 0.12 * times + np.random.default_rng(0).normal(0, 0.01, 12)
    model = recon.Model({"x": "-k", "y": "log(x)"}, {"k": 0.05}, initial={"x": 1, "y": 0})
    with pytest.warns(recon.ConvergenceWarning):
        fit = recon.fit(model.replace(bounds=bounds), series(times, x=x), process_noise=0)
    assert fit.parameters.k < 1 / 11 and code in [f.code for f in fit.findings]
