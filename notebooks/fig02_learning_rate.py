# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 2: the learning rate
#
# The gradient flow learns the Lorenz parameters $a$, $r$, $b$ while it reconstructs $y$ and $z$
# from $x$. The two jobs interfere: the gradient is worked out as if the parameters stood still, so
# they must move slowly beside the orbit. How fast can they go, and what does caution cost?
# The pace is set by $\gamma$ in $\dot p = -\gamma H$, where $H$ is the gradient of the cost; see
# [the method](the_method.py).

# %%
import numpy as np

import recon
from companion import lorenz, page
from companion.scan import Scan

page.begin()

# %% [markdown]
# ## Set-up
#
# The data is free of noise, and every unknown starts at 1. We say that a run *converges* at the
# step after which all three parameters stay within `tolerance` of the truth.

# %% tags=["parameters"]
truth = {"a": 10.0, "r": 28.0, "b": 2.6}
gammas = [0.003, 0.005, 0.01, 0.05]  # the learning rates
alpha = 3.0  # the rate at which the cost forgets
samples = 400_000  # 0.01 time units apart
tolerance = 0.05
runs = 3
seed = 0

# %% [markdown]
# ## The model and the data
#
# The Lorenz system is
#
# $$
# \dot x = a(y - x), \qquad \dot y = rx - y - xz, \qquad \dot z = xy - bz.
# $$
#
# Each run starts at random, and we drop the 20 time units in which it falls onto the attractor. A
# fit sees only $x$, and starts from $a = r = b = 1$.

# %%
model = recon.Model(
    {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"}, parameters={"a": 1, "r": 1, "b": 1}
)


def record():
    rng = np.random.default_rng(seed)
    for _ in range(runs):
        yield recon.simulate(
            model,
            np.arange(-2_000, samples) * 0.01,
            parameters=truth,
            initial=dict(zip("xyz", rng.normal([0, 0, 20], 5), strict=True)),
            seed=int(rng.integers(2**31)),
            progress=False,
        ).sel(time=slice(0, None))


orbits = list(record())

# %% [markdown]
# ## One fit
#
# Here is the paper's scheme at the rate that it settles on.

# %%
flow = recon.GradientFlow(alpha=alpha, gamma=0.01)
fit = recon.fit(model, orbits[0][["x"]], method=flow, progress=False)
fit.table()[["estimate"]].assign(true=truth).round(3)

# %% [markdown]
# ## The scan
#
# The paper defines $H$ as the whole gradient of the cost, including the 2 that comes from the
# square, and then prints the update as $\dot p = -2\gamma H$. That looks like one factor 2 counted
# twice, so we try both readings: *as printed*, and with the *update halved* to
# $\dot p = -\gamma H$. The `gamma` of `recon.GradientFlow` is the second.

# %%
fits = {
    gamma: lorenz.fit_from_x(model, orbits, lorenz.both_updates(alpha, gamma)) for gamma in gammas
}
scan = Scan("γ", fits, truth, tolerance)

# %% [markdown]
# ## The figure

# %%
page.show_figure(
    scan.plot(),
    f"Estimates by the gradient flow at α = {alpha:g}, with the printed update (top) and half of "
    f"it (bottom). The first of {runs} runs is drawn; all are scored.",
)

# %% [markdown]
# ## What it shows
#
# A converging run creeps for a long while, then rushes to the truth and stays. Time to converge
# goes roughly as $1/\gamma$, up to a rate at which the estimates never come to rest. The two
# readings part at $\gamma = 0.01$, the value that the paper goes on to use: there the printed
# update is already too fast.

# %%
page.show_claims(
    scan.converges("At γ = 0.003 and 0.005 the parameters converge.", [0.003, 0.005]),
    scan.converges("At γ = 0.01 they converge, in some 100,000 steps.", [0.01], by_step=200_000),
    scan.slows("A lower rate needs more data.", [0.01, 0.005, 0.003]),
    scan.fails("At γ = 0.05 they do not converge.", [0.05]),
    gist="Lorenz parameters follow from x alone at γ = 0.01",
    lead=1,
)

# %% [markdown]
# ## Try changing
#
# - `gammas = [0.01, 0.0125, 0.015, 0.02]` looks for the edge of stability. With the update halved
#   it is near: at 0.0125 the estimates already keep swinging, and beyond that they swing wider.
# - `alpha = 5` shortens the memory and moves that edge up: the printed update now converges at
#   γ = 0.01, but the halved one runs out of data at the two lowest rates.
