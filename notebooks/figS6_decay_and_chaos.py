# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. S6: the decay rate against the Lyapunov exponent
#
# Fig. S5 compares two decay rates on one system. Here we map the error over a range of decay rates
# $\alpha$, for Lorenz systems of growing Lyapunov exponent $\lambda$. Does the right $\alpha$ grow
# with $\lambda$? And is there one that would do for all, to use when $\lambda$ is not known?

# %%
import numpy as np
import pandas as pd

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
# ## The run

# %%
exponents, rows = {}, []
for r in r_values:
    truth = {"a": a, "r": r, "b": b}
    exponents[r] = lorenz.exponent(truth, lyapunov_samples)
    orbits = lorenz.record(truth, samples, runs, seed)
    for alpha in alphas:
        for variant, found in lorenz.fit_from_x(orbits, lorenz.both_updates(alpha, gamma)).items():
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
)

# %% [markdown]
# ## Try changing
#
# - `samples = 800_000` pushes the right wall out, and leaves the left one standing.
# - `gamma = 0.005` moves the left wall: stability depends on the learning rate as well as on chaos.
