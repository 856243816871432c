"""PEtab: its test suite, published problems, and small problems with closed forms."""

import os
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import linalg, optimize, stats

import recon

DATA = Path(os.environ.get("RECON_DATA", ""), "petab")
NOMINAL = {
    "Boehm": -138.222, "Perelson": -432.039, "Bruno": 46.688, "Sneyd": 319.792, "Fiedler": 58.584,
    "Brannmark": -141.889, "Elowitz": 63.203, "Bachmann": 418.406, "Schwen": -943.999,
    "Armistead": 301.916, "Zhao": -777.344,
    "Oliveira": -9623396.407,  # by SciPy's DOP853 at 1e-13, stopping at the switch
}  # fmt: skip


def shared(pattern):
    if not (found := sorted(DATA.glob(pattern))):
        pytest.skip(f"RECON_DATA holds no petab/{pattern}")
    return found[0]


def published(name):
    return recon.read_petab(shared(f"benchmark/{name}_*/{name}*.yaml"))


@pytest.mark.parametrize("case", [f"{k:04}" for k in range(1, 21)])
def test_the_suite(case):
    folder = shared(f"test-suite/{case}")
    problem = recon.read_petab(folder / f"_{case}.yaml")
    solution = yaml.safe_load((folder / f"_{case}_solution.yaml").read_text())
    assert problem.log_likelihood() == pytest.approx(solution["llh"], abs=1e-6)
    expected = pd.read_csv(folder / "_simulations.tsv", sep="\t")["simulation"]
    np.testing.assert_allclose(problem.simulate()["simulation"], expected, atol=1e-6)


@pytest.mark.parametrize("name", NOMINAL)
def test_the_likelihood_of_published_problems(name):
    assert published(name).log_likelihood() == pytest.approx(NOMINAL[name], abs=0.02)


def test_published_steady_states_and_events():
    expected = pd.read_csv(shared("benchmark/Blasi*/simulatedData*"), sep="\t")
    found, expected = published("Blasi").simulate(), expected.groupby("observableId")["simulation"]
    np.testing.assert_allclose(found["simulation"], expected.first()[found["observableId"]], 1e-4)
    with pytest.raises(ValueError, match="event '_E0', triggered by a state"):
        published("Liu")


@pytest.mark.parametrize(
    ("name", "best"), [("Boehm", -138.222), ("Perelson", -222.281), ("Bruno", 46.688)]
)
def test_the_optimum_from_a_random_start(name, best):
    problem, rng = published(name), np.random.default_rng(0)
    fit = problem.fit(
        start={k: np.exp(rng.uniform(*np.log(b))) for k, b in problem.model.bounds.items()}
    )
    assert fit.converged and fit.log_likelihood == pytest.approx(best, abs=0.02)
    assert problem.log_likelihood(fit.parameters) == pytest.approx(fit.log_likelihood, abs=0.01)


def test_error_bars_where_symmetries_hold_some_parameters():
    fit = published("Elowitz").fit(starts=1)
    assert "better one may exist" in fit.message
    assert fit.log_likelihood > NOMINAL["Elowitz"] - 0.02 and "scale" in fit.unidentifiable


def test_the_manual_fits_boehm(monkeypatch):
    monkeypatch.chdir(shared("benchmark/Boehm*"))
    page, names = (Path(__file__).parents[1] / "docs/petab.md").read_text(encoding="utf-8"), {}
    exec(page.split("```py\n")[1].split("```")[0], names)
    assert names["fit"].converged and names["fit"].log_likelihood > -138.3


def math(element, text):
    element.setMath(libsbml.parseL3Formula(text))
    return element


def named(element, name, **values):
    element.setId(name)
    for key, value in values.items():
        getattr(element, f"set{key}")(value)
    return element


def add_species(model, name, value, **more):
    usual = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
    start = {} if "InitialAmount" in more else {"InitialConcentration": value}
    named(model.createSpecies(), name, Compartment="cell", **start | usual | more)


def add_reaction(model, name, source, target, law, count=1):
    reaction = named(model.createReaction(), name, Reversible=False, Fast=False)
    for part, species, n in (
        (reaction.createReactant(), source, 1),
        (reaction.createProduct(), target, count),
    ):
        part.setSpecies(species), part.setStoichiometry(n), part.setConstant(True)
    return math(reaction.createKineticLaw(), law)


def add_event(model, trigger, variable, value):
    event = named(model.createEvent(), f"e{model.getNumEvents()}", UseValuesFromTriggerTime=True)
    own = math(event.createTrigger(), trigger)
    own.setInitialValue(False), own.setPersistent(True)
    math(event.createEventAssignment(), value).setVariable(variable)
    return event


TIMES = np.array([0, 1, 2, 3.0])


@pytest.fixture
def toy(tmp_path):
    """A decays into two B at the rate k = 0.5, in a volume of 2. Arguments change the problem."""

    def read(change=lambda model: None, version=1, **tables):
        document = libsbml.SBMLDocument(3, 1)
        model = document.createModel()
        named(model.createCompartment(), "cell", Size=2, Constant=True)
        add_species(model, "A", 4)
        add_species(model, "B", 0, InitialAmount=6, HasOnlySubstanceUnits=True)
        named(model.createParameter(), "k", Value=9, Constant=False)
        add_reaction(model, "decay", "A", "B", "cell*k*A", 2)
        change(model)
        libsbml.writeSBMLToFile(document, str(tmp_path / "model.xml"))
        usual = {
            "condition": {"conditionId": ["c"]},
            "observable": {"observableId": ["y"], "observableFormula": "A", "noiseFormula": 0.1},
            "measurement": {"observableId": "y", "simulationConditionId": "c", "time": TIMES, "measurement": [4.1, 2.3, 1.5, 0.9]},
            "parameter": {"parameterId": ["k"], "parameterScale": "log10", "lowerBound": 0.01, "upperBound": 100, "nominalValue": 0.5, "estimate": 1},
        }  # fmt: skip
        for name, table in usual.items():
            pd.DataFrame(table | tables.get(name, {})).to_csv(
                tmp_path / f"{name}.tsv", sep="\t", index=False
            )
        files = {f"{name}_files": [f"{name}.tsv"] for name in [*usual][:3]}
        config = {"format_version": version, "parameter_file": "parameter.tsv"}
        config["problems"] = [files | {"sbml_files": ["model.xml"]}]
        (tmp_path / "toy.yaml").write_text(yaml.safe_dump(config))
        return recon.read_petab(tmp_path / "toy.yaml")

    return read


A = 4 * np.exp(-0.5 * TIMES)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("B", 6 + 4 * (4 - A)),
        ("decay", A),
        ("log(A) + log10(A) + log(2, A) + A**2 - -A + sqrt(A)", np.log(A) + np.log10(A) + np.log2(A) + A**2 + A + A**0.5),
        ("A - (k - A) - 1 / (2 * k) - 2^-A", 2 * A - 1.5 - 2**-A),
        ("piecewise(1, time < 1 || A < 1, 2, time == 1, 3)", [1, 2, 3, 1]),
        ("piecewise(1, !(time >= 2) && time != 0, max(A, 1, 1.2))", [4, 1, A[2], 1.2]),
        (" + ".join(["A"] * 100), 100 * A),
    ],
)  # fmt: skip
def test_amounts_and_formulas(toy, formula, expected):
    found = toy(observable={"observableFormula": formula}).simulate()["simulation"]
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_functions_local_parameters_rules_and_reserved_names(toy):
    def change(model):
        math(named(model.createFunctionDefinition(), "f"), "lambda(k, A, k - A)")
        add_species(model, "t", 1, BoundaryCondition=True)
        named(model.createParameter(), "run", Constant=False)
        math(model.createAssignmentRule(), "f(t, 0.75)").setVariable("run")
        math(model.createInitialAssignment(), "8*run + A").setSymbol("B")
        named(add_reaction(model, "leak", "A", "t", "k*run*A").createLocalParameter(), "k", Value=4)

    found = toy(
        change, observable={"observableFormula": "A + t + piecewise(B, time < 1, 0)"}
    ).simulate()
    np.testing.assert_allclose(
        found["simulation"], 4 * np.exp(-TIMES) + 1 + [6, 0, 0, 0], rtol=1e-7
    )


def test_events_at_given_times(toy):
    def change(model):
        add_event(model, "time >= 0", "A", "2*A")
        add_event(model, "time >= 1", "A", "A + 3")
        add_event(model, "1.5 < time", "k", "0")

    after = 8 * np.exp(-0.5) + 3
    expected = [8, after, *[after * np.exp(-0.25)] * 2]
    np.testing.assert_allclose(toy(change).simulate()["simulation"], expected, rtol=1e-7)


def test_runs_that_settle_before_or_after_or_not_at_all(toy):
    def change(model):
        named(model.createParameter(), "back", Value=1, Constant=True)
        add_reaction(model, "return", "B", "A", "back*B/2", 0.5)

    conditions = {"conditionId": ["c", "d"], "back": [0, 1], "A": [np.nan, 2]}
    rows = {"simulationConditionId": [*"ccdd"], "time": [1, 1, np.inf, 0]}
    rows["preequilibrationConditionId"] = ["d", "", "", ""]
    settled = (2 + 6 / 4) / 2  # A + B/4 is conserved, and A = B/4 at rest
    found = toy(change, condition=conditions, measurement=rows).simulate()["simulation"]
    np.testing.assert_allclose(found, [settled * np.exp(-0.5), A[1], settled, 2], rtol=1e-7)


def test_a_fit_maximises_the_objective_with_its_prior_on_the_parameter_scale(toy):
    parameters = {"parameterId": ["k", "idle"], "objectivePriorType": ["parameterScaleNormal", ""]}
    problem = toy(
        parameter=parameters | {"objectivePriorParameters": ["0;0.3", ""]},
        observable={"noiseFormula": 1},
    )

    def likelihood(k):
        return stats.norm.logpdf([4.1, 2.3, 1.5, 0.9], 4 * np.exp(-k * TIMES)).sum()

    best = optimize.minimize_scalar(
        lambda u: -likelihood(10.0**u) - stats.norm.logpdf(u, 0, 0.3), (-1, 0)
    )
    fit = problem.fit()
    assert fit.parameters["k"] == pytest.approx(10**best.x, rel=2e-3)
    assert "idle" in fit.unidentifiable
    assert fit.log_likelihood == pytest.approx(likelihood(float(fit.parameters["k"])), abs=1e-4)
    assert problem.log_likelihood({"k": 2}) == pytest.approx(likelihood(2))
    with pytest.raises(ValueError, match="'kk'"):
        problem.log_likelihood({"kk": 2})


def test_a_long_chain(toy):
    def change(model):
        for j in range(73):
            add_species(model, f"C{j}", 0)
            add_reaction(
                model,
                f"r{j}",
                f"C{j - 1}" if j else "A",
                f"C{j}",
                f"cell*{20 + j}*k*{f'C{j - 1}' if j else 'A'}",
            )

    rates = 0.5 * np.r_[20:93, 0]
    matrix = np.diag(-rates - 0.5 * (np.arange(74) == 0)) + np.diag(rates[:-1], -1)
    found = toy(change, observable={"observableFormula": "C72"}).simulate()["simulation"]
    np.testing.assert_allclose(
        found, [4 * linalg.expm(matrix * t)[-1, 0] for t in TIMES], atol=1e-7
    )


def growing(model):
    model.getCompartment("cell").setConstant(False)
    math(model.createRateRule(), "1").setVariable("cell")


REFUSED = {
    "delay": {"change": lambda m: math(m.getReaction(0).getKineticLaw(), "k*delay(A, 1)")},
    "algebraic rule": {"change": lambda m: math(m.createAlgebraicRule(), "A - B")},
    "triggered by a state": {"change": lambda m: add_event(m, "A < 1", "A", "4")},
    "or an estimate": {"change": lambda m: add_event(m, "time > k", "A", "4")},
    "delay in the event": {"change": lambda m: math(add_event(m, "time > 1", "A", "4").createDelay(), "1")},
    "fast reaction": {"change": lambda m: m.getReaction(0).setFast(True)},
    "size changes": {"change": growing},
    "version 2.0.0": {"version": "2.0.0"},
    "laplace noise": {"observable": {"noiseDistribution": "laplace"}},
    "floor": {"observable": {"observableFormula": "floor(A)"}},
    "Cannot read": {"observable": {"observableFormula": "__import__('os').getcwd()"}},
    "'C' has no value": {"observable": {"observableFormula": "C"}},
    "'z' is not in": {"measurement": {"observableId": "z"}},
    "'d' is not in": {"measurement": {"simulationConditionId": "d"}},
    "logLaplace": {"parameter": {"objectivePriorType": "logLaplace", "objectivePriorParameters": "0;1"}},
}  # fmt: skip


@pytest.mark.parametrize("words", REFUSED)
def test_what_is_not_supported_is_refused_by_name(toy, words):
    with pytest.raises(ValueError, match=words):
        toy(**REFUSED[words])
