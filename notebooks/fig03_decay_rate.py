# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 3: the decay rate
#
# The cost, and the sensitivities behind its gradient, forget the past at a rate $\alpha$. A long
# memory gives a strong gradient, but one that still reflects parameters the flow has left behind.
# A short memory is safe, but sees little of how the parameters shape the hidden states. Where is
# the balance for the Lorenz system?

# %%
from companion import lorenz, page
from companion.scan import Scan

page.begin()

# %% [markdown]
# ## Set-up
#
# As in Fig. 2, only $x$ is measured, without noise, and a run *converges* at the step after which
# every parameter stays within `tolerance`. To the paper's four decay rates we add its usual
# $\alpha = 3$.

# %% tags=["parameters"]
truth = {"a": 10.0, "r": 28.0, "b": 2.6}
alphas = [1.0, 2.0, 3.0, 5.0, 7.0]  # the decay rates
gamma = 0.01  # the learning rate
samples = 450_000  # 0.01 time units apart
tolerance = 0.05
runs = 3
seed = 0

# %% [markdown]
# ## The run
#
# Each decay rate is tried with the update as printed and halved (see Fig. 2).

# %%
orbits = lorenz.record(truth, samples, runs, seed)
fits = {alpha: lorenz.fit_from_x(orbits, lorenz.both_updates(alpha, gamma)) for alpha in alphas}
scan = Scan("α", fits, truth, tolerance)

# %% [markdown]
# ## The figure

# %%
page.show_figure(
    scan.plot(),
    f"Estimates by the gradient flow at γ = {gamma:g}, with the printed update (top) and half of "
    f"it (bottom). Of {runs} runs, the first is in full colour and the others are faint.",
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
)

# %% [markdown]
# ## Try changing
#
# - `gamma = 0.002` tests whether slow learning can make up for a long memory.
# - `alphas = [7, 9, 12]` shows how quickly a short memory becomes expensive.
