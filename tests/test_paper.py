"""The paper's part: the plain scheme agrees with the fast flow, and stands without the rest."""

import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from zoo import lorenz_run

import recon
from recon.paper import scheme

pytestmark = pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
ROOT = Path(recon.__file__).parents[1]
RING = 0.3 * np.roll(np.eye(3), 1, 0)


def lorenz():
    return recon.systems.lorenz(), lorenz_run(samples=1500)[["x"]], None


def driven_within_bounds():
    model = recon.Model(
        {"x": "y - abs(x)^n*x + sin(t)", "y": "k*u + v - c*y"},
        {"k": 1, "n": 1},
        constants={"c": 2},
        inputs={"u": "hold", "v": "linear"},
        initial={"y": -2},
        bounds={"n": (0, 1.02)},
    )
    times = np.arange(1000) * 0.005
    inputs = {"u": np.sign(np.sin(2 * times)), "v": np.cos(3 * times)}
    run = recon.simulate(model, times, parameters={"k": 3, "n": 2}, inputs=inputs)
    return model, run.drop_vars("y"), None


def lorenz_network():
    model = recon.systems.lorenz_network().replace(shared=["b"])
    truth = {"a": [10, 11, 12], "r": 28, "b": 2.6}
    run = recon.simulate(model, np.arange(600) * 0.005, parameters=truth, graph=RING, seed=0)
    return model, run[["x"]], None


def genes_with_a_hidden_one():
    model = recon.systems.gene_regulation()
    truth = {"a": -1, "kappa": [2, 3, 4]}
    run = recon.simulate(model, np.arange(300) * 0.01, parameters=truth, graph=RING, seed=0)
    return model, run.where(run["node"] != 1).assign_coords(node=[*"abc"]), RING


@pytest.mark.parametrize(
    ("case", "gamma"),
    [
        (lorenz, 0.01),
        (driven_within_bounds, 2),
        (lorenz_network, 0.002),
        (lorenz_network, {"default": 0.002, "coupling": 0.0005, "correction": 0.01}),
        (genes_with_a_hidden_one, 1),
    ],
)
def test_the_plain_scheme_follows_the_fast_flow(case, gamma):
    model, data, graph = case()
    plain = scheme.learn(model, data, 3, gamma, 2, graph)
    flow = recon.GradientFlow(3, gamma, 2, derivative="spline", sensitivities="exact")
    fit = recon.fit(model, data, method=flow, graph=graph)
    learnt = plain.iloc[fit.history["step"]]
    for column in plain:
        name, *nodes = re.findall(r"\w+", column)
        fast = fit.states[name] if name in model.states else fit.history[name]
        places = [[str(label) for label in data["node"].values].index(node) for node in nodes]
        ours = (plain if name in model.states else learnt)[column]
        # To a share of how far it travels, so that a wrong rate shows in what hardly moves too.
        np.testing.assert_allclose(ours, fast.values[:, *places], atol=2e-3 * np.ptp(ours))
    assert (plain.nunique() > 1).all()


def test_the_plain_scheme_refuses_what_the_flow_does():
    model, data, _ = lorenz()
    with pytest.raises(ValueError, match="one run"):
        scheme.learn(model, [data, data], 3, 0.01)
    with pytest.raises(ValueError, match="`per_run`"):
        scheme.learn(model.replace(per_run=["a"]), data, 3, 0.01)
    with pytest.raises(ValueError, match="`alpha`"):
        scheme.learn(model, data, 0, 0.01)


def test_the_plain_scheme_says_when_its_step_is_too_long():
    model = recon.Model({"x": "y - k*x + sin(t)", "y": "150*(x/2 - y)"}, {"k": 1})
    data = recon.simulate(model, np.arange(500) * 0.05)[["x"]]
    with pytest.raises(recon.BlowUpError, match="GradientFlow"):
        scheme.learn(model, data, 2, 0.3)


def test_a_pickle_finds_the_flow_where_it_was_released():
    assert pickle.loads(b"crecon.methods.flow.method\nGradientFlow\n.") is recon.GradientFlow


def test_the_scheme_is_short_and_the_docstring_leads_to_it():
    assert len(Path(scheme.__file__).read_text(encoding="utf-8").splitlines()) < 150
    named = re.findall(r"`(recon/[\w/]+\.py)`", recon.__doc__)
    assert "recon/paper/scheme.py" in named and all((ROOT / path).exists() for path in named)


def fresh(script):
    return subprocess.check_output([sys.executable, "-c", script], text=True)


def test_simulating_and_the_flow_load_only_the_core():
    script = """
import json, sys, warnings, numpy as np, recon
warnings.simplefilter("ignore")
for model, graph in [(recon.systems.lorenz(), None), (recon.systems.lorenz_network(), np.eye(2))]:
    run = recon.simulate(model, np.arange(200) * 0.01, graph=graph, measurement_noise=0.1, seed=0)
    fit = recon.fit(model, run[["x"]], method=recon.GradientFlow(3, 0.01))
    repr(fit), fit._repr_html_(), fit.predict([0, 1])
print(json.dumps([m.__file__ for name, m in sys.modules.items() if name.split(".")[0] == "recon"]))
"""
    loaded = [Path(file) for file in json.loads(fresh(script))]
    assert sum(len(file.read_text(encoding="utf-8").splitlines()) for file in loaded) < 8000
    assert not [file for file in loaded if file.is_relative_to(ROOT / "recon/methods")]


def test_what_loads_on_first_use_imports_as_ever():
    fresh("""
import pickle, recon
assert {*recon.__all__, "plotting"} <= set(dir(recon))
assert recon.api.petab.PetabProblem and not hasattr(recon, "absent")
from recon import *
from recon import plotting
from recon.metrics import accuracy
assert read is recon.read and pickle.loads(pickle.dumps(Tracker)) is recon.Tracker
""")
