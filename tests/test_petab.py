"""PEtab: its test suite, published problems, and small problems with closed forms."""

import os
import pickle
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd
import pytest
import yaml
from docstrings import assert_documented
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


def add_rule(model, variable, value):
    if not model.getElementBySId(variable):
        named(model.createParameter(), variable, Constant=False)
    math(model.createAssignmentRule(), value).setVariable(variable)


TIMES = np.array([0, 1, 2, 3.0])


@pytest.fixture
def toy(tmp_path):
    """A decays into two B at the rate k = 0.5, in a volume of 2. Arguments change the problem."""

    def read(change=lambda model: None, version=1, level=(3, 1), **tables):
        document = libsbml.SBMLDocument(*level)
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


def test_the_docstring(toy, tmp_path, monkeypatch):
    toy()
    monkeypatch.chdir((tmp_path / "toy.yaml").rename(tmp_path / "problem.yaml").parent)
    assert_documented(recon.read_petab)


A = 4 * np.exp(-0.5 * TIMES)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("B", 6 + 4 * (4 - A)),
        ("decay", A),
        ("log(A) + log10(A) + log(A, 2) + A**2 - -A + sqrt(A)", np.log(A) + np.log10(A) + np.log2(A) + A**2 + A + A**0.5),
        ("A - (k - A) - 1 / (2 * k) - 2^-A", 2 * A - 1.5 - 2**-A),
        ("piecewise(1, time < 1 || A < 1, 2, time == 1, 3)", [1, 2, 3, 1]),
        ("piecewise(1, !(time >= 2) && time != 0, max(A, 1, 1.2))", [4, 1, A[2], 1.2]),
        (" + ".join(["A"] * 100), 100 * A),
        (" - ".join(["A"] * 3000), -2998 * A),
        ("log2(A) + sign(-k) + arccot(A) + arcsech(1/(1 + A)) + pow(A, 3)", np.log2(A) - 1 + np.arctan(1 / A) + np.arccosh(1 + A) + A**3),
        ("piecewise(1, time - 1, 5) + 10*!(time - 2) + 100*(time > 2)", [1, 5, 11, 101]),
        (".5*pi + 2.*exponentiale", np.pi / 2 + 2 * np.e),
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


@pytest.mark.filterwarnings("ignore:'idle' in the parameter table")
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


def simulated(toy, formula, change=lambda model: None, **more):
    return toy(change, observable={"observableFormula": formula}, **more).simulate()["simulation"]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("and() + 2*or() + 4*xor() + 8*plus() + 16*times() + 32*max(2) + 128*and(-2)", 209),
        ("xor(time > 0, time > 1, time > 2)", [0, 1, 0, 1]),
        ("implies(time > 0, time > 2)", [1, 0, 0, 1]),
        ("lt(0, time, 3) + 2*eq(time, 1, 1)", [0, 3, 1, 0]),
        ("piecewise(1, -k, 2) + !2", 1),
        ("log(3, A) + root(3, A) + log(A)", np.log(A) / np.log(3) + A ** (1 / 3) + np.log10(A)),
        (f"min({', '.join(f'A + {k}' for k in range(60))})", A),
    ],
)
def test_mathml(toy, formula, expected):
    found = simulated(toy, "r", lambda model: add_rule(model, "r", formula), level=(3, 2))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_an_identifier_means_what_the_problem_defines(toy):
    names = ["time", "INF", "inf", "NaN", "true", "True", "pi", "avogadro", "t", "t_"]

    def change(model):
        for value, name in enumerate(names):
            named(model.createParameter(), name, Value=value, Constant=False)
            math(model.createRateRule(), "1").setVariable(name)

    ids = [f"y{k}" for k in range(len(names))]
    observables = {"observableId": ids, "observableFormula": names}
    rows = {"observableId": ids, "time": 0.5, "measurement": 1}
    found = toy(change, observable=observables, measurement=rows).simulate()["simulation"]
    np.testing.assert_allclose(found, np.arange(len(names)) + 0.5)


def test_a_branch_that_is_not_taken_may_be_undefined(toy):
    def change(model):
        named(model.createParameter(), "b", Value=0, Constant=True)
        math(named(model.createFunctionDefinition(), "f"), "lambda(x, piecewise(ln(x), x > 0, 2))")
        add_rule(model, "inverse", "1/b")
        add_rule(model, "r", "piecewise(inverse, b > 0, 1) + f(0) + piecewise(3/time, time > 0, 0)")
        math(model.createInitialAssignment(), "r + 1").setSymbol("A")

    np.testing.assert_allclose(simulated(toy, "A + r", change), A + [3, 6, 4.5, 4], rtol=1e-7)


def test_elements_without_math_have_no_effect(toy):
    def change(model):
        model.createInitialAssignment().setSymbol("A")
        model.createRateRule().setVariable("k")
        model.createAlgebraicRule(), model.createConstraint()
        named(model.createFunctionDefinition(), "f")
        add_event(model, "time > 1", "A", "0").unsetTrigger()
        add_event(model, "time > 1", "A", "0").getTrigger().setMath(None)
        add_event(model, "A < 3", "A", "0").getEventAssignment(0).setMath(None)
        add_event(model, "time > 2.5", "A", "7").createDelay()

    expected = [*A[:3], 7 * np.exp(-0.25)]
    np.testing.assert_allclose(simulated(toy, "A", change, level=(3, 2)), expected, rtol=1e-7)


def test_species_in_a_point_are_amounts(toy):
    def change(model):
        model.getCompartment(0).unsetSize(), model.getCompartment(0).setSpatialDimensions(0)
        model.getSpecies("A").setInitialAmount(4)
        math(model.getReaction(0).getKineticLaw(), "k*A")

    np.testing.assert_allclose(simulated(toy, "A", change), A, rtol=1e-7)


def test_a_rational_stoichiometry(toy):
    def change(model):
        math(model.getReaction(0).getProduct(0).createStoichiometryMath(), "(1/2)")

    np.testing.assert_allclose(simulated(toy, "B", change, level=(2, 4)), 10 - A, rtol=1e-7)


def test_rules_are_not_written_out(toy):
    def change(model):
        terms = [f"a_parameter_with_a_name_that_is_rather_long_{k}" for k in range(300)]
        for name in terms:
            named(model.createParameter(), name, Value=1, Constant=True)
        add_rule(model, "total", " + ".join(f"{name}*A^{k % 3}" for k, name in enumerate(terms)))

    problem = toy(change, observable={"observableFormula": "total/100"})
    assert problem.model.outputs["y"] == "total/100" and "decay" in problem.model.define
    np.testing.assert_allclose(problem.simulate()["simulation"], 1 + A + A**2, rtol=1e-7)


def test_a_long_noise_formula_reads_a_column(toy):
    formula = " + ".join(["noiseParameter1_y*y/200"] * 200)
    problem = toy(observable={"noiseFormula": formula}, measurement={"noiseParameters": 1 + TIMES})
    expected = stats.norm.logpdf([4.1, 2.3, 1.5, 0.9], A, A * (1 + TIMES)).sum()
    assert problem.log_likelihood() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("trigger", "holds_at_first", "expected"),
    [
        ("time > 0", True, [0, 1, 1, 1]),
        ("time >= 0", True, [0, 0, 0, 0]),
        ("time > -1", False, [1, 1, 1, 1]),
        ("time >= 2", True, [0, 0, 1, 1]),
        ("2 < time", True, [0, 0, 0, 1]),
        ("time >= piecewise(max(1, cell), cell > 0, 0)", True, [0, 0, 1, 1]),
    ],
)
def test_when_an_event_fires(toy, trigger, holds_at_first, expected):
    def change(model):
        named(model.createParameter(), "on", Value=0, Constant=False)
        add_event(model, trigger, "on", "1").getTrigger().setInitialValue(holds_at_first)

    np.testing.assert_allclose(simulated(toy, "on", change, level=(3, 2)), expected)


def test_events_at_one_time_take_their_values_then(toy):
    def change(model):
        add_rule(model, "due", "piecewise(1, time >= 3, 0)")
        add_event(model, "time >= 3", "A", "B")
        add_event(model, "time >= 3", "B", "A + due")

    before = 6 + 4 * (4 - A[3])
    assert simulated(toy, "A - B", change)[3] == pytest.approx(before - A[3] - 1)


def test_an_event_moves_with_a_fixed_parameter_and_a_used_problem_can_be_pickled(toy):
    def change(model):
        named(model.createParameter(), "onset", Value=1, Constant=True)
        add_event(model, "time >= onset", "A", "10")

    problem = toy(change, parameter={"parameterId": ["k", "onset"], "estimate": [1, 0]})
    usual = problem.log_likelihood()
    problem = pickle.loads(pickle.dumps(problem))
    found = problem.simulate({"onset": 2.5})["simulation"]
    np.testing.assert_allclose(found, [*A[:3], 10 * np.exp(-0.25)], rtol=1e-7)
    assert problem.log_likelihood() == usual


@pytest.mark.parametrize("column", ["S", "dose"])
def test_a_constant_species_keeps_its_value_from_the_preequilibration(toy, column):
    def change(model):
        add_species(model, "S", 1, Constant=True, BoundaryCondition=True)
        named(model.createParameter(), "dose", Value=1, Constant=True)
        math(model.createInitialAssignment(), "dose").setSymbol("S")

    conditions = {"conditionId": ["c", "d"], column: [np.nan, 5]}
    rows = {"preequilibrationConditionId": ["d", "d", "", ""]}
    found = simulated(toy, "S", change, condition=conditions, measurement=rows)
    np.testing.assert_allclose(found, [5, 5, 1, 1])


def with_rates(**rates):
    """A change that adds states, each from its first value and its rate."""

    def change(model):
        for name, (first, rate) in rates.items():
            named(model.createParameter(), name, Value=first, Constant=False)
            math(model.createRateRule(), rate).setVariable(name)

    return change


@pytest.mark.parametrize(
    ("ids", "before", "blank"),
    [(["None", "NA"], "None", ""), (["nan", "true"], "nan", ""), (["01", "1"], "01", ""), (["1", "2"], "1.0", "NA")],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:'null' in the parameter table")
def test_ids_are_text(toy, ids, before, blank):
    rows = {"observableId": "NA", "simulationConditionId": ids[1], "time": 0}
    problem = toy(
        with_rates(x=(1, "null - x")),
        condition={"conditionId": ids, "x": [5, np.nan]},
        observable={"observableId": ["NA"], "observableFormula": "x"},
        measurement=rows | {"preequilibrationConditionId": [before, blank] * 2},
        parameter={"parameterId": ["k", "null"], "nominalValue": [0.5, 3]},
    )
    np.testing.assert_allclose(problem.simulate()["simulation"], [3, 1, 3, 1])


@pytest.mark.parametrize("opens", [0.5, 10, 17.3])
def test_no_step_leaps_over_a_comparison_with_a_state(toy, opens):
    change = with_rates(c=(0, "1"), x=(0, f"piecewise(1, c > {opens} && c < {opens + 0.03}, 0)"))
    problem = toy(
        change, observable={"observableFormula": "x"}, measurement={"time": [0, 24, 24, 5000]}
    )
    found = problem.simulate({"k": 0})["simulation"]  # a decay would keep the steps short
    np.testing.assert_allclose(found, [0, 0.03, 0.03, 0.03], rtol=1e-3)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_dose_during_a_preequilibration_is_warned_of(toy):
    def change(model):
        named(model.createParameter(), "until", Value=1, Constant=True)
        named(model.createParameter(), "dose", Value=1, Constant=True)
        with_rates(x=(0, "dose*piecewise(1, time < until, 0)"))(model)

    def read(**columns):
        conditions = {"conditionId": ["c", "d"], **columns}
        rows = {"preequilibrationConditionId": "d"}
        return simulated(toy, "x", change, condition=conditions, measurement=rows)

    for columns in ({"dose": [1, 0]}, {"until": [1, 0]}):
        np.testing.assert_allclose(read(**columns), [0, 1, 1, 1])
    with pytest.warns(UserWarning, match="preequilibration 'd', the rate of 'x'"):
        read(dose=[0, 1])


@pytest.mark.parametrize(("trigger", "value"), [("time > 1.2", 7), ("time >= 1.2", 2), ("time > 0", 5)])  # fmt: skip
def test_an_event_takes_its_values_when_its_trigger_holds(toy, trigger, value):
    def change(model):
        with_rates(x=(0, "0"))(model)
        add_event(model, trigger, "x", "piecewise(7, time > 1.2, 5, time > 0 && time < 1, 2)")

    assert simulated(toy, "x", change)[3] == pytest.approx(value)


def test_an_event_may_be_undefined_before_its_time(toy):
    def read(divisor):
        def change(model):
            with_rates(y=(0, "0"), z=(0, "0"))(model)
            add_event(model, "time >= 0.2", "z", divisor)
            add_event(model, "time >= 0.7", "y", "1/z")

        return simulated(toy, "y", change)

    np.testing.assert_allclose(read("2"), [0, 0.5, 0.5, 0.5])
    with pytest.raises(recon.BlowUpError):
        read("0")


def test_an_initial_assignment_may_be_undefined_where_it_is_overridden(toy):
    def change(model):
        named(model.createParameter(), "v", Value=1, Constant=True)
        math(model.createInitialAssignment(), "1/v").setSymbol("A")

    conditions = {"conditionId": ["c", "d"], "A": [4, np.nan], "v": [0, 0.125]}
    rows = {"simulationConditionId": [*"ccdd"]}
    found = simulated(toy, "A", change, condition=conditions, measurement=rows)
    np.testing.assert_allclose(found, A * [1, 1, 2, 2], rtol=1e-7)


def test_a_state_that_starts_below_zero_has_not_run_out(toy):
    change = with_rates(x=(-1.5, "1"), tank=(1, "-sqrt(tank)"))
    found = simulated(toy, "sqrt(x) + tank", change)
    np.testing.assert_allclose(found, [np.nan, np.nan, 0.5**0.5, 1.5**0.5], atol=1e-6)


@pytest.mark.parametrize("dosed", [False, True])
def test_a_fit_does_not_doubt_when_the_runs_begin(toy, dosed):
    def change(model):
        add_event(model, "time >= 0" if dosed else "time >= 9", "B", "1")

    problem = toy(change, measurement={"measurement": [9, 2.3, 1.5, 0.9]})
    with pytest.warns(recon.ConvergenceWarning):
        fit = problem.fit(starts=1)
    assert "initial_placed" not in [finding.code for finding in fit.findings]
    assert fit.log_likelihood == pytest.approx(problem.log_likelihood(fit.parameters), abs=1e-2)


def test_the_time_of_a_steady_state_is_late(toy):
    found = simulated(toy, "1 - exp(-time)", measurement={"time": [0, 1, 2, np.inf]})
    np.testing.assert_allclose(found, 1 - np.exp(-np.array([0, 1, 2, np.inf])))


@pytest.mark.filterwarnings("error::UserWarning")
def test_liberties_with_one_meaning_are_read(toy):
    """The library's linter objects to each of these."""
    problem = toy(
        lambda model: math(model.getReaction(0).getKineticLaw(), "cell*k*A + 0*B"),
        condition={"conditionId": ["+EGF"], "": np.nan},
        observable={"observableId": ["A"], "noiseFormula": "0.1*A"},
        measurement={"observableId": "A", "simulationConditionId": "+EGF", "measurement": [2, np.nan, 1, 1]},
        parameter={"parameterId": ["k", "A"], "nominalValue": [0.5, 2], "lowerBound": 0, "objectivePriorType": "uniform"},
    )  # fmt: skip
    expected = stats.norm.logpdf([2, 0, 1, 1], A / 2, A / 20)[[0, 2, 3]].sum()
    assert problem.log_likelihood() == pytest.approx(expected)


WARNED = {
    "'idle' in the parameter table is used nowhere": {"parameter": {"parameterId": ["k", "idle"]}},
    "'NoiseParameters' is ignored": {"measurement": {"NoiseParameters": 1}},
    "`otherwise`": {"observable": {"observableFormula": "piecewise(A, time < 9)"}},
    "stoichiometry of 'A'": {"change": lambda m: m.getReaction(0).getReactant(0).unsetStoichiometry()},
    "a value for 'cell'": {"change": lambda m: m.getCompartment(0).unsetSize(), "level": (2, 4)},
    "too wide": {"parameter": {"objectivePriorType": "parameterScaleNormal", "objectivePriorParameters": "0;12"}},
}  # fmt: skip


@pytest.mark.parametrize("words", WARNED)
def test_what_is_assumed_or_passed_over_is_said(toy, words):
    with pytest.warns(UserWarning, match=words):
        problem = toy(**WARNED[words])
    np.testing.assert_allclose(problem.simulate()["simulation"], A, rtol=1e-7)


def test_a_formula_is_never_run(toy, tmp_path):
    with pytest.raises(ValueError, match="Cannot read"):
        toy(observable={"noiseFormula": f"open('{tmp_path / 'ran'}', 'w')"})
    with pytest.raises(ValueError, match="the function 'eval'"):
        toy(observable={"noiseFormula": "eval(A)"})
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("package", ["qual", "unheard"])
def test_a_required_package_is_refused(toy, tmp_path, package):
    toy()
    uri, file = (
        f"http://www.sbml.org/sbml/level3/version1/{package}/version1",
        tmp_path / "model.xml",
    )
    declared = f'<sbml xmlns:{package}="{uri}" {package}:required="true" '
    file.write_text(file.read_text().replace("<sbml ", declared))
    with pytest.raises(ValueError, match=f"package '{package}'"):
        recon.read_petab(tmp_path / "toy.yaml")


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
    "'z'} used in measurement table": {"measurement": {"observableId": "z"}},
    "not specified in the condition table: {'d'": {"measurement": {"simulationConditionId": "d"}},
    "Cannot read the observable formula of y, '2 A'": {"observable": {"observableFormula": "2 A"}},
    "chain of comparisons": {"observable": {"observableFormula": "piecewise(1, 3 < A < 2, 0)"}},
    "too large": {"observable": {"observableFormula": "9^9^9^9^9"}},
    "nest too deeply": {"observable": {"observableFormula": "(" * 2000 + "A" + ")" * 2000}},
    "Expected 0 but got 1": {"measurement": {"observableParameters": 2}},
    "the time nan": {"measurement": {"time": [0, 1, 2, np.nan]}},
    "'c' is listed twice": {"condition": {"conditionId": ["c", "c"]}},
    "Correct it to 'cell'": {"condition": {"Cell": 5}},
    "Correct it to 'k'": {"parameter": {"parameterId": ["K"]}},
    "but got Log10": {"parameter": {"parameterScale": "Log10"}},
    "not allowed to occur in the parameters table": {"condition": {"k": 5}},
    "'k'} is not allowed": {"change": lambda m: add_rule(m, "k", "2")},
    "local to a reaction": {"change": lambda m: named(m.getReaction(0).getKineticLaw().createLocalParameter(), "kl", Value=1), "parameter": {"parameterId": ["k", "kl"]}},
    "SBML has an error.*'A'": {"change": lambda m: add_rule(m, "A", "2")},
    "SBML has an error.*'typo'": {"change": lambda m: math(m.createInitialAssignment(), "2").setSymbol("typo")},
    "inf as the value of 'cell'": {"change": lambda m: m.getCompartment(0).setSize(np.inf)},
    "rateOf": {"change": lambda m: add_rule(m, "r", "rateOf(A)"), "level": (3, 2), "observable": {"observableFormula": "r"}},
    "sets or reads 'A'": {"change": lambda m: (add_event(m, "time >= 1", "A", "1"), add_event(m, "time > 1", "A", "2"))},
    "sets or reads 'B'": {"change": lambda m: (add_event(m, "time > 1", "B", "1"), add_event(m, "time > 1", "A", "B").setUseValuesFromTriggerTime(False))},
    "'NA' in a cell": {"parameter": {"parameterId": ["k", "NA"]}, "condition": {"A": "NA"}},
    "logLaplace": {"parameter": {"objectivePriorType": "logLaplace", "objectivePriorParameters": "0;1"}},
}  # fmt: skip


@pytest.mark.parametrize("words", REFUSED)
def test_what_is_not_supported_is_refused_by_name(toy, words):
    with pytest.raises(ValueError, match=words):
        toy(**REFUSED[words])
