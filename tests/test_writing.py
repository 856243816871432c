"""Equations as people write them."""

import numpy as np
import pytest
from scipy import special

import recon

T = np.linspace(0, 10, 21)


def slope(text, **values):
    """Of a state whose equation holds only constants."""
    model = recon.Model({"y": text}, constants=values, initial={"y": 0})
    return float(recon.simulate(model, [0, 1]).y[-1])


def test_definitions_stand_in_every_text_and_in_any_order():
    model = recon.Model(
        {"dA/dt": "-rate", "B'": "rate"},
        {"k": 0.3, "a": 2},
        define={"rate": "speed*A", "speed": "2*k", "total": "3*a"},
        outputs={"rate": "rate", "twice": "2*rate"},
        initial={"A": "total", "B": 0},
    )
    run = recon.simulate(model, T, measurement_noise={"B": "0*speed"})
    assert model.states == ("A", "B")
    assert np.allclose(run.A, 6 * np.exp(-0.6 * T)) and np.allclose(run.twice, 1.2 * run.A)
    assert r"rate &= speed\,A" in model._repr_latex_()
    assert model == model.replace() != model.replace(define={**model.define, "speed": "k"})


def test_an_equation_may_use_an_output():
    model = recon.Model({"A": "-r"}, {"k": 0.5}, outputs={"r": "k*A"}, initial={"A": 1})
    assert np.allclose(recon.simulate(model, T).r, 0.5 * np.exp(-0.5 * T))


def test_a_link_reads_its_sources_definition():
    def run(**more):
        model = recon.Model({"x": "-k*x"}, {"k": 1}, **more)
        given = {"parameters": {"k": [1, 2]}, "initial": {"x": [1, -2]}}
        return recon.simulate(model, T, graph=[[0, 1], [2, 0]], **given)

    named = run(define={"out": "tanh(k*x)"}, coupling={"dx/dt": "out_j - out"})
    assert np.allclose(named.x, run(coupling={"x": "tanh(k_j*x_j) - tanh(k*x)"}).x)


def test_a_long_chain_of_definitions():
    define = {"s0": "k"} | {f"s{i + 1}": f"s{i} + 1" for i in range(2000)}
    model = recon.Model({"y": "s2000"}, {"k": 1}, define=define, initial={"y": 0})
    assert np.isclose(recon.simulate(model, [0, 1]).y[-1], 2001)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [("log", "log(x)", np.log), ("sin", "np.sin(x)", np.sin), ("pi", "pi*x", lambda x: np.pi * x)],
)
def test_an_output_may_have_the_name_of_a_function_or_of_pi(name, text, value):
    model = recon.Model({"x": "pi"}, outputs={name: text}, initial={"x": 1})
    assert np.allclose(recon.simulate(model, T)[name], value(1 + np.pi * T))


DOUBLING = {"d0": "x"} | {f"d{i + 1}": f"d{i}*(1 - d{i})" for i in range(200)}


@pytest.mark.parametrize(
    ("equations", "more", "words"),
    [
        ({"x": "a"}, {"define": {"a": "b", "b": "a + 1"}}, "go in a circle"),
        ({"x": "a"}, {"define": {"a": "q"}}, "In the definition of a.*unknown symbol 'q'"),
        ({"x": "k"}, {"define": {"k": "1"}}, "'k' is in both"),
        ({"x": "pi"}, {"define": {"pi": "3"}}, "'pi' in `define` is reserved"),
        ({"x": "a"}, {"define": {"a": "x"}, "initial": {"x": "a"}}, "'a' holds 'x'"),
        ({"x": "a"}, {"define": {"a": "x_j"}, "coupling": {"x": "a"}}, "'a' holds 'x_j'"),
        ({"x": "d200"}, {"define": DOUBLING}, "past the limit"),
        ({"x": "s"}, {"constants": {"s": "k"}}, "belongs in `define`"),
        ({"x": "-k*e^x"}, {}, r"write exp\(x\)"),
        ({"x": "-k*x²"}, {}, r"power with '\^'"),
        ({"x": "np.random"}, {}, "neither a function"),
        ({"x": "os.system(1)"}, {}, "unknown symbol 'os'"),
        ({"x": "1", "dx/dt": "2"}, {}, "two entries for 'x'"),
        ({"dxdt": "-k*x"}, {}, "write that key as 'dx/dt'"),
        ({"x''": "-k*x - x'"}, {}, r"\{'x': 'v', 'v': '-k\*x - v'\}"),
        ({"d^2x/dt^2": "-v*dx/dt"}, {}, r"\{'x': 'x_rate', 'x_rate': '-v\*x_rate'\}"),
        ({"x": "increment(x)"}, {}, "only stand in an output"),
        ({"x": "y"}, {"outputs": {"y": "increment(x)"}}, "only stand in an output"),
        ({"x": "k"}, {"outputs": {"y": "increment(increment(x))"}}, "not within another"),
    ],
)
def test_a_refusal_says_what_to_write(equations, more, words):
    with pytest.raises((ValueError, TypeError), match=words):
        recon.Model(equations, {"k": 1}, **more)


@pytest.mark.parametrize("key", ["S", "dS/dt", "d S / d t", "S'", "S’", "d(S)/dt", "d/dt(S)"])
def test_spellings_of_a_derivative(key):
    assert recon.Model({key: "-S"}) == recon.Model({"S": "-S"})


def test_pasted_python():
    text = "np.exp(a)*math.sqrt(a) + numpy.power(a, 3) + np.maximum(a, pi) + np.pi*np.e - p₁"
    expected = np.exp(2) * 2**0.5 + 8 + 5 + np.pi * np.e - 1
    assert np.isclose(slope(text, a=2, pi=5, **{"p₁": 1}), expected)
    shown = recon.Model({"x": "np.sqrt(p₁)*np.pi"}, {"p₁": 1})._repr_latex_()
    assert r"\sqrt{p_{1}}\,\pi" in shown


@pytest.mark.parametrize(
    "text",
    [
        "0.01*(V + 55)/(1 - exp(-(V + 55)/10))",
        "(0.01*V + 0.55)/(1 - exp(-0.1*V - 5.5))",
        "0.01*(V + 55.0)/(1.0 - np.exp(-0.1*(V + 55.0)))",
        "-0.01*(V + 55)/(exp(-(V + 55)/10) - 1)",
        "0.01*(-55 - V)/(exp((-55 - V)/10) - 1)",
        "a*(V - h)/(1 - exp((h - V)/s))",
        "(a*V - a*h)/(1 - exp(h/s - V/s))",
        "(V + 55)/(100 - 100*exp(-(V + 55)/10))",
        "0.01*((V + 55)/(1 - exp(-(V + 55)/s)))",
        "-0.01*(V + 55)/expm1(-(V + 55)/10)",
        "0.1/exprel(-(V + 55)/10)",
        "0.01*(V + 55)/(1 - np.e**(-(V + 55)/10))",
    ],
)
def test_a_rate_takes_its_limit(text):
    for V in (-55, -55 + 1e-13, -55.001, -80, 40):
        expected = 0.1 / special.exprel(-(V + 55) / 10)
        assert slope(text, V=V, a=0.01, h=-55, s=10) == pytest.approx(expected, rel=1e-10)


def test_only_a_shared_zero_cancels():
    assert slope("(1 - exp(-k*3))/k", k=0) == pytest.approx(3)
    assert slope("(V + 54)/(1 - exp(-V - 55))", V=-50) == pytest.approx(4 / -np.expm1(-5))
    assert slope("V/(1 + exp(-V))", V=2) == pytest.approx(2 * special.expit(2))
    assert slope("(V + 55)/(1 - exp(-(V + 55)/0.07))", V=-55) == pytest.approx(0.07)
    assert slope("1/(1 + exp(-(V + 55)/0.07))", V=-55.07) == pytest.approx(special.expit(-1))
    assert slope("V^2/(exp(V) - 1)^2", V=0) == pytest.approx(1)


@pytest.mark.parametrize("x", [0, 1e-12, -1e-5, 0.029, -0.031, 2, -40, 30])
def test_the_slope_of_exprel(x):
    from scipy.integrate import quad

    code = recon.Model({"x": "exprel(x)"})._compiled
    value, derivative = code.at_points(np.array([[0.0, x]]), np.zeros(0))[0, 0]
    assert value == pytest.approx(special.exprel(x), rel=1e-14)
    assert derivative == pytest.approx(quad(lambda s: s * np.exp(s * x), 0, 1)[0], rel=1e-11)
