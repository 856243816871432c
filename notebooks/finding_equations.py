# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Finding the equations
#
# The paper ends on an open problem: what if the form of the equations is unknown too?
# `recon.discover` chooses terms from a library while states are hidden.
# [The manual](../docs/terms.md) has its options and limits.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import recon

# %% tags=["parameters"]
seed = 0

# %% [markdown]
# ## An oscillator, from its position alone
#
# The data comes from van der Pol's oscillator, with 2% noise. All that we tell `discover` is that
# the hidden `v` is the rate of `x`, and that its own rate is some cubic.

# %%
true = recon.Model({"x": "v", "v": "2*(1 - x^2)*v - x"}, initial={"x": 0.1, "v": 0})
run = recon.simulate(true, np.arange(3000) * 0.02, measurement_noise={"x": 0.03}, seed=seed)

unknown = recon.Model({"x": "v", "v": "0"})
found = recon.discover(unknown, run[["x"]], terms={"v": 3})
found

# %% [markdown]
# Every candidate has a row. One that was dropped shows what it would get if it alone came back.

# %%
found.terms

# %%
terms = found.terms.set_index("term")
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
size = (terms["estimate"] / terms["stderr"]).abs()
for kept, colour in ((True, "#0072B2"), (False, "0.6")):
    left.bar(size.index, size.where(terms["kept"] == kept), color=colour, log=True)
left.legend(["kept", "dropped"], ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
left.set(xlabel="term", ylabel="|estimate| / standard error")
left.tick_params("x", rotation=45)
right.plot(found.states["x"], found.states["v"], color="#E69F00", lw=2, label="discover")
free = recon.simulate(true, run["time"][:800])  # up to one turn on the cycle
right.plot(free["x"], free["v"], "k--", lw=0.8, label="true")
right.set(xlabel="x", ylabel="v (hidden)")
right.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
for letter, ax in zip("AB", (left, right), strict=True):
    ax.set_title(letter, loc="left", weight="bold")

# %% [markdown]
# ## One missing term
#
# More often most of a model is known. This Lorenz system lacks a term in `z'`, its three
# parameters are unknown, and only `x` is measured. The verdict adds that larger sets would fit as
# well, since a hidden `z` can be redefined; the one shown has the fewest terms.

# %%
lorenz = recon.Model({"x": "10*(y - x)", "y": "28*x - y - x*z", "z": "x*y - 2.6*z"})
chaos = recon.simulate(lorenz, np.arange(4000) * 0.01, measurement_noise=0.16, seed=seed)[["x"]]

lacking = recon.Model(
    {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "-b*z"}, {"a": 8, "r": 20, "b": 2}
)
mended = recon.discover(lacking, chaos, terms={"z": 2})
mended

# %% [markdown]
# ## When the data cannot decide
#
# A steady swing stays on the circle x² + v² = 1, where `x` and `x*(x^2 + v^2)` are the same thing.
# The fit then does not converge, and names the rival. Only a transient could tell them apart.

# %%
t = np.arange(2000) * 0.02
swing = np.cos(t) + np.random.default_rng(seed).normal(0, 0.02, t.size)
steady = pd.DataFrame({"x": swing}, pd.Index(t, name="time"))
undecided = recon.discover(unknown, steady, terms={"v": ["1", "x", "v", "x*(x^2 + v^2)"]})
undecided

# %% [markdown]
# ## Try changing
#
# - The noise of the oscillator, tenfold. Which terms survive, and how do their errors grow?
# - The degree offered to it, to 1. The library then lacks the right term: read the verdict.
# - The last data to `np.exp(-0.05*t) * np.cos(t)` plus noise, which leaves the circle.
