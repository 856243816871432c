# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 3: the decay rate
#
# The cost, and the sensitivities behind its gradient, forget the past at a rate $\alpha$. A long
# memory gives a strong gradient, but one that still reflects parameters the flow has left behind.
# A short memory is safe, but sees little of how the parameters shape the hidden states. Where is
# the balance for the Lorenz system? [The method](the_method.py) shows where $\alpha$ enters.

# %%
import numpy as np

import recon
from companion import lorenz, page
from companion.scan import Scan

page.begin()

# %% [markdown]
# ## Set-up
#
# As in [Fig. 2](fig02_learning_rate.py), the data has no noise, and a run *converges* at the step
# after which every parameter stays within `tolerance`.

# %% tags=["parameters"]
truth = {"a": 10.0, "r": 28.0, "b": 2.6}
alphas = [1.0, 2.0, 5.0, 7.0]  # the decay rates
gamma = 0.01  # the learning rate
samples = 450_000  # 0.01 time units apart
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
# Here is the paper's scheme with a memory of a fifth of a time unit.

# %%
flow = recon.GradientFlow(alpha=5, gamma=gamma)
fit = recon.fit(model, orbits[0][["x"]], method=flow, progress=False)
fit.table()[["estimate"]].assign(true=truth).round(3)

# %% [markdown]
# ## The scan
#
# Each decay rate is tried with the update as printed, $\dot p = -2\gamma H$, and halved as above.

# %%
fits = {
    alpha: lorenz.fit_from_x(model, orbits, lorenz.both_updates(alpha, gamma)) for alpha in alphas
}
scan = Scan("α", fits, truth, tolerance)

# %% [markdown]
# ## The figure

# %%
page.show_figure(
    scan.plot(),
    f"Estimates by the gradient flow at γ = {gamma:g}, with the printed update (top) and half of "
    f"it (bottom). The first of {runs} runs is drawn; all are scored.",
)

# %% [markdown]
# ## What it shows
#
# Raising $\alpha$ acts much like lowering $\gamma$: it steadies the flow and slows it. The best
# decay rate is therefore the smallest that is stable, and it depends on the learning rate. The
# printed update, being twice as fast, needs a larger one.

# %%
page.show_claims(
    scan.fails("At α = 1 and 2 the parameters do not converge.", [1, 2]),
    scan.converges("At α = 5 and 7 they converge.", [5, 7]),
    scan.slows("A larger α needs more data.", [5, 7]),
    gist="A short enough memory makes the flow converge",
    lead=1,
)

# %% [markdown]
# ## Try changing
#
# - `gamma = 0.002` lets slow learning make up for a long memory: α = 1 and 2 now converge with
#   either update, while α = 5 and 7 run out of data.
# - `alphas = [7, 9, 12]` shows how quickly a short memory becomes expensive. With the update
#   halved, neither 9 nor 12 arrives before the record ends.
