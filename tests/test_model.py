"""Equations as text: what they mean, and what is refused."""

import contextlib
import math
import pickle
import time

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import recon
from recon.model.parsing import parse


def value(text, x=0.7, **constants):
    """The compiled value of an expression."""
    model = recon.Model({"x": "0"}, constants=constants, outputs={"out": text})
    return float(recon.simulate(model, [2.0], initial={"x": x}).out[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2^3^2 - 2**-1 + 1/4*x", -0.49 + 512 - 0.5 + 0.175),
        ("x^1.5 + x^x + x^-2 + .5e1*t + pi", 0.7**1.5 + 0.7**0.7 + 0.7**-2 + 10 + math.pi),
        ("abs(-x) + sign(-x) + min(x, 1, 0.2) + max(x, 0)", 0.7 - 1 + 0.2 + 0.7),
        ("tanh(x)*log10(x) + arctan(x) + atan2(x, -1)",
         math.tanh(0.7) * math.log10(0.7) + math.atan(0.7) + math.atan2(0.7, -1)),
        ("sqrt(x)*exp(1) + erf(x) + 1/3 + 10^20*x/1e20",
         math.sqrt(0.7) * math.e + math.erf(0.7) + 1 / 3 + 0.7),
    ],
)  # fmt: skip
def test_meaning(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


def test_special_names_are_ordinary():
    names = ["gamma", "beta", "lambda", "I", "E", "S", "N", "pi", "math", "p", "σ", "exp"]
    constants = {name: 2.0**k for k, name in enumerate(names)}
    assert value(" + ".join(names), **constants) == 2 ** len(names) - 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a*xx", "unknown symbol 'xx'; did you mean 'x'"),
        ("a*(x", r"expected '\)'"),
        ("a*x +", "it ends"),
        ("2x*a", "a product needs"),
        ("a(x)", "'a' is not a function"),
        ("a*foo(x)", "unknown function 'foo'"),
        ("a*sin(x, x)", "takes 1"),
        ("a*x/0", "divides by zero"),
        ("a*x*9**9**9", "too large"),
        ("a*x*((((2*x)^64)^64)^64)^64", "too large"),
        ("a*x*exp(exp(exp(exp(9))))", "too large"),
        ("a*x*exp(999999999*log(9))", "too large"),
        ("a*" + "cosh(1/" * 9 + "x" + ")" * 9, "nest deeper"),
        ("a*x*sqrt(-1)", "not real"),
        ("(" * 500 + "a*x" + ")" * 500, "nests deeper"),
        ("a" + "+x" * 9000, "limit"),
        ("a*x.real", "unexpected '.'"),
        ("a if x else 1", "unexpected 'if'"),
    ],
    ids=lambda text: text[:30],
)
def test_errors_name_the_slip_and_its_equation(text, message):
    with pytest.raises(ValueError, match=f"equation for x.*{message}"):
        recon.Model({"x": text}, {"a": 1})


def test_text_never_runs(tmp_path):
    with pytest.raises(ValueError):
        recon.Model({"x": f"__import__('pathlib').Path('{tmp_path}/ran').touch()"})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"a": np.nan}}, "'a' in `parameters` must be finite"),
        ({"parameters": {"a": "1"}}, "must be numeric"),
        ({"parameters": ["a"]}, "must be a dict"),
        ({"constants": {"x": 1}}, "'x' is in both"),
        ({"constants": {"t": 1}}, "reserved"),
        ({"constants": {"k 1": 1}}, "not a name"),
        ({"inputs": {"u": "spline"}}, "'linear' or 'hold'"),
        ({"bounds": {"a": (2, 3)}}, "outside its bounds"),
        ({"bounds": {"a": (3, 2)}}, "low < high"),
        ({"bounds": {"x": (0, 1)}}, "`bounds` names 'x'"),
        ({"initial": {"y": 0}}, "`initial` names 'y'"),
        ({"angles": ["y"]}, "`angles` names 'y'"),
        ({"outputs": {"w": "x_j"}}, "output w.*'x_j'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        recon.Model({"x": "a*x"}, **{"parameters": {"a": 1}} | options)


def test_immutable_picklable_and_typeset():
    guesses = {"gamma": 1}
    model = recon.Model({"x": "-gamma*abs(x)^2"}, guesses, bounds={"gamma": (0, None)})
    guesses["gamma"] = 2
    with pytest.raises(AttributeError):
        model.parameters = guesses
    with pytest.raises(TypeError):
        model.parameters["gamma"] = 2
    assert model.parameters["gamma"] == 1
    assert pickle.loads(pickle.dumps(model)) == model != model.replace(parameters=guesses)
    assert r"\dot{x} &= - \gamma\,\left|x\right|^{2}" in model._repr_latex_()


TOKENS = [*"xy()+-*/^,. ", "**", "9", "0", "1e308", "0.5", "exp(", "max(", "abs(", "log(", "tan("]


@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(TOKENS), max_size=25).map("".join)))
def test_any_text_parses_or_is_refused(text):
    with contextlib.suppress(ValueError):
        assert parse(text, ["x", "y"], "it").free_symbols <= set(sympy.symbols("x y"))


@given(
    st.recursive(
        st.sampled_from(["x", "y", "2", "0.3"]),
        lambda inner: st.one_of(
            st.tuples(inner, st.sampled_from("+-*"), inner).map("".join),
            inner.map("({})**2".format),
            inner.map("-({})/y".format),
        ),
        max_leaves=8,
    )
)
def test_precedence_is_pythons(text):
    point = {"x": 0.37, "y": -1.3}
    assert float(parse(text, point, "it").subs(point)) == pytest.approx(
        eval(text, {}, point), abs=1e-9
    )


def built_or_refused_quickly(text):
    start = time.process_time()
    with contextlib.suppress(ValueError):
        recon.Model({"x": text, "y": "0"})
    assert time.process_time() - start < 3


@pytest.mark.parametrize(
    "text",
    [
        "((((1/9)^64)^64)^64)^64",
        "(((((x/9)^64)^64)^64)^64)^64",
        "exp(999999999*log(9*x))",
        "exp(-" * 19 + "1" + ")" * 19,
        "*".join(f"(x+{k})" for k in range(1100)),
    ],
    ids=lambda text: text[:30],
)
def test_exact_arithmetic_cannot_hang(text):
    built_or_refused_quickly(text)


@given(
    st.recursive(
        st.sampled_from(["x", "y", "0", "-1", "9", "64", "pi", "1e308", "1e-308", "999999999"]),
        lambda inner: st.one_of(
            st.builds("({}){}({})".format, inner, st.sampled_from("+-*/^"), inner),
            st.builds("{}({})".format, st.sampled_from(["exp", "log", "tanh", "asin"]), inner),
            st.builds("{}({}, {})".format, st.sampled_from(["max", "atan2"]), inner, inner),
        ),
        max_leaves=12,
    )
)
def test_any_formula_is_built_or_refused_quickly(text):
    built_or_refused_quickly(text)


def test_a_constant_power_a_micro_sign_and_a_name_that_sympy_would_decorate():
    model = recon.Model({"x": "2^pi - \N{MICRO SIGN}*kabs*Iavg"}, {"μ": 0, "kabs": 1, "Iavg": 1})
    run = recon.simulate(model, [0, 1], initial={"x": 0})
    assert float(run["x"][1]) == pytest.approx(2**np.pi)
    assert "kabs" in model._repr_latex_() and "Iavg" in model._repr_latex_()


@pytest.mark.parametrize(
    ("equation", "coupling", "words"),
    [
        ("x_j - x", None, "belongs in `coupling`"),
        ("-x", {"x": "K_ij*x_j"}, "leave the link's weight out"),
        ("-x(t - 1)", None, "another time. Delays"),
    ],
)
def test_a_misplaced_idea_gets_its_own_advice(equation, coupling, words):
    with pytest.raises(ValueError, match=words):
        recon.Model({"x": equation}, coupling=coupling)
