# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. S6: the decay rate against the Lyapunov exponent
#
# [Fig. S5](figS5_stronger_chaos.py) compares two decay rates on one system. Here we map the error
# of [the method](the_method.py) over a range of decay rates $\alpha$, for Lorenz systems of growing
# Lyapunov exponent $\lambda$. Does the right $\alpha$ grow with $\lambda$? And is there one that
# would do for all, to use when $\lambda$ is not known?

# %%
import numpy as np
import pandas as pd

import recon
from companion import lorenz, page, plots, scoring
from companion.claims import judge

page.begin()

# %% [markdown]
# ## Set-up
#
# The paper's text does not list its systems, so we vary $r$ and compute each exponent. A decay rate
# *works* if the worst parameter's error, averaged over the runs, is within `tolerance`.

# %% tags=["parameters"]
a = 10.0
b = 2.6
r_values = [28.0, 40.0, 64.0, 90.0]
alphas = [2.0, 3.0, 5.0, 7.0, 9.0, 12.0]  # the decay rates
gamma = 0.01  # the learning rate
samples = 400_000  # 0.01 time units apart
tolerance = 0.05
lyapunov_samples = 500_000
runs = 2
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


def record(truth):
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


truths = {r: {"a": a, "r": r, "b": b} for r in r_values}

# %% [markdown]
# ## One fit
#
# Here is the paper's scheme on the system with the largest $r$.

# %%
truth = truths[max(r_values)]
orbit = next(record(truth))
flow = recon.GradientFlow(alpha=7, gamma=gamma)
fit = recon.fit(model, orbit[["x"]], method=flow, progress=False)
fit.table()[["estimate"]].assign(true=truth).round(3)

# %% [markdown]
# ## The map
#
# For each system we measure the exponent, and try each decay rate with the update as printed,
# $\dot p = -2\gamma H$, and halved as above.

# %%
times, start = np.arange(lyapunov_samples) * 0.01, {"x": 1, "y": 1, "z": 20}
exponents, rows = {}, []
for r, truth in truths.items():
    exponents[r] = recon.metrics.lyapunov_exponent(model, times, parameters=truth, initial=start)
    orbits = list(record(truth))
    for alpha in alphas:
        fits = lorenz.fit_from_x(model, orbits, lorenz.both_updates(alpha, gamma))
        for variant, found in fits.items():
            rows.append((variant, alpha, r, scoring.final_errors(found, truth).mean()))

by_chaos = sorted(r_values, key=exponents.get)
results = pd.DataFrame(rows, columns=["variant", "alpha", "r", "error"])
errors = {
    variant: group.pivot(index="alpha", columns="r", values="error")[by_chaos]
    for variant, group in results.groupby("variant", sort=False)
}

# %% [markdown]
# ## The figure

# %%
ceiling = 100  # a run that flew off is drawn here, so that it does not squash the others
figure, (row,) = plots.panels(1, len(errors))
for axes, (variant, table) in zip(row, errors.items(), strict=True):
    for index, r in enumerate(by_chaos):
        label = f"λ = {exponents[r]:.2f} (r = {r:g})"
        axes.semilogy(100 * table[r].clip(upper=ceiling), marker="os^Dv"[index % 5], label=label)
    axes.axhline(100 * tolerance, color="0.4", linestyle=":", label="tolerance")
    axes.set(title=variant, xlabel="decay rate α", ylabel="worst error (%)", xticks=alphas)
    axes.set(ylim=(3e-4, 300 * ceiling), xmargin=0.04)

page.show_figure(
    plots.finish(figure),
    f"Error of the gradient flow after {samples:,} samples at γ = {gamma:g}, as a mean of {runs} "
    f"runs. Errors above {100 * ceiling:,}% are drawn at that value.",
)

# %% [markdown]
# ## What it shows
#
# Each curve is a valley. On its left wall the flow is unstable; on its right wall it is stable but
# too slow to arrive before the data runs out. The left wall moves to larger $\alpha$ as the system
# grows more chaotic. The right wall belongs to the length of the record, so whether one $\alpha$
# serves every system depends on how much data there is.


# %%
def grows_with_chaos(table):
    least = np.array([table.index[table[r] <= tolerance].min() for r in by_chaos])
    listed = ", ".join(
        f"{'none' if np.isnan(alpha) else f'{alpha:g}'} at λ = {exponents[r]:.2f}"
        for alpha, r in zip(least, by_chaos, strict=True)
    )
    grows = (np.diff(least) >= 0).all() and least[-1] > least[0]
    return bool(grows), f"the least α that works is {listed}"


def one_serves_all(table):
    shared = table.index[(table <= tolerance).all(axis="columns")]
    listed = ", ".join(f"{alpha:g}" for alpha in shared) or "none"
    return len(shared) > 0, f"α that works for every system: {listed}"


page.show_claims(
    judge("The α that works rises with the Lyapunov exponent.", grows_with_chaos, errors),
    judge("Some values of α are good for all the exponents.", one_serves_all, errors),
    gist="The decay rate needed rises with the Lyapunov exponent",
)

# %% [markdown]
# ## Try changing
#
# - `samples = 800_000` pushes the right wall out, and leaves the left one standing. With the update
#   halved, α = 9 then serves all but $r = 28$, which it narrowly misses.
# - `gamma = 0.005` moves the left wall to lower α: stability depends on the learning rate as well
#   as on chaos. The printed update then gives exactly the curves that the halved one gives now.
