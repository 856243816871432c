"""Jobs that both the tests and the benchmarks fit."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import recon


def table(times, **columns):
    return pd.DataFrame(columns, pd.Index(times, name="time"))


ROBERTSON = recon.Model(
    {"A": "k3*B*C - k1*A", "B": "k1*A - k2*B^2 - k3*B*C", "C": "k2*B^2"},
    {"k1": 0.08, "k2": 1.5e7, "k3": 2e4},
    initial={"A": 1, "B": 0, "C": 0},
)
RATES, DEVIATIONS = np.array([0.04, 3e7, 1e4]), np.array([[0.005], [2e-7], [0.005]])


def robertson(times, rates=RATES, method="LSODA", rtol=1e-9, atol=1e-14):
    def slope(_, y):
        first, second = rates[0] * y[0] - rates[2] * y[1] * y[2], rates[1] * y[1] ** 2
        return [-first, first - second, second]

    return solve_ivp(slope, (0, times[-1]), [1, 0, 0], method, times, rtol=rtol, atol=atol).y


def robertson_table(seed=0, end=1e5):
    times = np.r_[0, np.geomspace(1e-4, end, 30)]
    y = robertson(times) + DEVIATIONS * np.random.default_rng(seed).normal(size=(3, 31))
    return table(times, A=y[0], B=y[1], C=y[2])


EPIDEMIC = {"b": 0.6, "g": 0.15, "I0": 4}
# By case: the family of I, the noise that is drawn, and what the fit is told of it.
NOISES = {
    "normal": ("normal", 10, None),
    "error bars": ("normal", "sd", "sd"),
    "formula": ("normal", "s0 + s1*I", "s0 + s1*I"),
    "lognormal": ("lognormal", 0.25, None),
    "student": ("student", 8, None),
    "poisson": ("poisson", None, None),
    "negative_binomial": ("negative_binomial", 0.3, None),
}


def epidemic(case, seed, days=40):
    """The model with guesses up to twice off, its data, and the arguments of its fit."""
    (family, drawn, given), rng = NOISES[case], np.random.default_rng([seed, 1])
    truth = EPIDEMIC | ({"s0": 2, "s1": 0.1} if case == "formula" else {})
    model = recon.Model(
        {"S": "-b*S*I/N", "I": "b*S*I/N - g*I"},
        {name: value * 2 ** rng.uniform(-1, 1) for name, value in truth.items()},
        constants={"N": 1000},
        initial={"S": "N - I0", "I": "I0"},
        noise={"I": family},
    )
    run = recon.simulate(
        model,
        np.arange(days),
        parameters=truth,
        inputs={"sd": rng.uniform(1, 30, days)} if drawn == "sd" else None,
        measurement_noise=drawn and {"I": drawn},
        seed=rng,
    )
    return model, run.drop_vars("S"), {"measurement_noise": given and {"I": given}}
