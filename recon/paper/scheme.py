"""The paper's scheme for any model, in plain NumPy and under the paper's equation numbers.

Yan, Gui, Xu and Lan, New J. Phys. 25, 083011 (2023). The states X of a system or network are split
into the measured x and the hidden y, and p holds every parameter and link:

    x' = F_o(x, y, p),    y' = F_h(x, y, p).                                                (2)

The data drives a copy of the hidden equations, with a small correction e (4). Meanwhile p and e
slide down the gradient of a cost that forgets at the rate alpha:

    Delta(t) = integral of exp(-alpha (t - s)) [(x' - F_o)^2 + beta e^2] ds.                (5)

This file is for reading, and for trying changes to the scheme; `recon.GradientFlow` is the same
scheme, compiled. To run it on the paper's first example:

    from recon.paper import scheme
    model = recon.systems.lorenz()
    run = recon.simulate(model, np.arange(100_000) * 0.01, parameters={"a": 10, "r": 28, "b": 2.6})
    scheme.learn(model, run[["x"]], alpha=3, gamma=0.01).tail()
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from ..model import Model
from ..problem.free_run import BlowUpError
from ..util.checks import Array
from ..util.progress import progress_bar
from .field import Field
from .method import GradientFlow


class Variables(NamedTuple):
    """All that evolves: for the Lorenz system from x alone, the paper's 22 numbers."""

    y: Array  # the hidden states
    p: Array  # the parameters and links
    e: Array  # the corrections, one for each hidden state
    dy_dp: Array  # the sensitivities, over (hidden state, parameter)
    dy_de: Array  # and over (hidden state, correction)
    H: Array  # the gradient of Delta in p
    E: Array  # and in e

    def moved(self, rates: "Variables", time: float) -> "Variables":
        return Variables(*(value + time * rate for value, rate in zip(self, rates, strict=True)))


def learn(
    model: Model, data: Any, alpha: float, gamma: Any, beta: float = 1.0, graph: Any = None
) -> pd.DataFrame:
    """The hidden states and the estimates at each sample of one recording.

    `data` and `graph` are as in `recon.fit`, and the rest as in `recon.GradientFlow`.
    """
    GradientFlow(alpha, gamma, beta)  # which refuses bad settings
    field = Field(model, data, graph)
    o, h = field.observed, field.hidden  # places in X
    gamma_p, gamma_e = field.rates(gamma)  # all alike, unless `gamma` is a dict
    x = CubicSpline(field.times, field.x)
    x_dot = x.derivative()

    def equations(sample: int, t: float, now: Variables) -> Variables:
        y, p, e, dy_dp, dy_de, H, E = now

        # (1), (2): the model and its derivatives, at the measured x and the copy's y.
        F, dF_dX, dF_dp = field(sample, t, x(t), y, p)
        dFo_dy = dF_dX[o][:, h]
        dFh_dy = dF_dX[h][:, h]

        # (6): the gradient of the cost's integrand. p acts directly and through y.
        miss = x_dot(t) - F[o]
        H1 = -2 * miss @ (dFo_dy @ dy_dp + dF_dp[o])
        E1 = -2 * miss @ (dFo_dy @ dy_de) + 2 * beta * e

        return Variables(
            # (4): the driven copy.
            y=F[h] + e,
            # (7): its sensitivities, which forget as the cost does.
            dy_dp=dFh_dy @ dy_dp + dF_dp[h] - alpha * dy_dp,
            dy_de=dFh_dy @ dy_de + np.eye(len(y)) - alpha * dy_de,
            # (8): downhill. The paper prints a further factor 2, which (6) holds already.
            p=-gamma_p * H,
            e=-gamma_e * E,
            # (9): the fading integrals of (6), as differential equations.
            H=-alpha * H + H1,
            E=-alpha * E + E1,
        )

    n_e = len(field.first_y)
    n_p = len(field.first_p)
    now = Variables(
        y=field.first_y,
        p=field.first_p,
        e=np.zeros(n_e),
        dy_dp=np.zeros((n_e, n_p)),
        dy_de=np.zeros((n_e, n_e)),
        H=np.zeros(n_p),
        E=np.zeros(n_e),
    )
    rows = [np.r_[now.y, now.p]]
    bar = progress_bar("the paper's scheme", len(field.times) - 1, True)
    with bar, np.errstate(all="ignore"):
        for sample, step in enumerate(np.diff(field.times)):
            now = runge_kutta(partial(equations, sample), field.times[sample], now, step)
            now = now._replace(p=np.clip(now.p, *field.bounds))  # the paper has no bounds
            rows.append(np.r_[now.y, now.p])
            if not np.isfinite(rows[-1]).all():
                raise BlowUpError(
                    f"The scheme blew up after t = {field.times[sample]:g}. Lower `gamma`, or use "
                    "`recon.GradientFlow`, which can take several steps between two samples."
                )
            bar.update()
    return pd.DataFrame(rows, pd.Index(field.times, name="time"), field.names)


def runge_kutta(
    rates: Callable[[float, Variables], Variables], t: float, now: Variables, step: float
) -> Variables:
    """One classical step of fourth order."""
    k1 = rates(t, now)
    k2 = rates(t + step / 2, now.moved(k1, step / 2))
    k3 = rates(t + step / 2, now.moved(k2, step / 2))
    k4 = rates(t + step, now.moved(k3, step))
    return now.moved(k1, step / 6).moved(k2, step / 3).moved(k3, step / 3).moved(k4, step / 6)
