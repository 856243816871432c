"""Deciding whether a base runs out never leaves SymPy with a nest of constants."""

import pytest
from numpy import cos, exp, log, sin, sqrt
from scipy.integrate import solve_ivp

import recon


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        (
            "sin(ln(2 + sin((2 + cos(ln(2 + sin(max(x, 1.7)))/ln(3)))^(-3)))/ln(3))",
            lambda x: sin(
                log(2 + sin((2 + cos(log(2 + sin(max(x, 1.7))) / log(3))) ** -3)) / log(3)
            ),
        ),
        (
            "sin(exp(exp(exp(exp(9 - 20*x)))))",
            lambda x: sin(exp(exp(exp(exp(9 - 20 * x))))),
        ),
    ],
)
def test_nested_constants(text, rate):
    run = recon.simulate(recon.Model({"x": f"{text} - sqrt(x)"}), [0, 0.1], initial={"x": 1})
    exact = solve_ivp(lambda _, x: rate(x[0]) - sqrt(x), (0, 0.1), [1], rtol=1e-10, atol=1e-12)
    assert float(run.x[-1]) == pytest.approx(exact.y[0, -1])


@pytest.mark.parametrize("factor", ["max(x, 1.7)", "ln(2 + sin(1 + cos(x)))", "(2 - abs(x - 1))"])
def test_a_constant_keeps_its_sign(factor):
    """The inflow is never negative, so x runs out once it has stopped."""
    model = recon.Model({"x": f"u*{factor} - sqrt(x)"}, constants={"u": 0})
    assert float(recon.simulate(model, [0, 3], initial={"x": 1}).x[-1]) == pytest.approx(
        0, abs=1e-6
    )


def test_a_base_may_hold_a_constant_that_sympy_cannot_evaluate():
    run = recon.simulate(recon.Model({"x": "sqrt(max(1, 2) - x)"}), [0, 3], initial={"x": 1})
    assert float(run.x[-1]) == pytest.approx(2)
