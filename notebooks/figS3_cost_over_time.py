# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. S3: the cost along the way
#
# Gradient descent on a fixed landscape only ever goes down. The flow's cost $\Delta$ is no such
# landscape: it weighs the latest stretch of a chaotic orbit, so the ground moves underfoot. What
# does $\Delta$ do on the way to the answer, and does it tell us when we have arrived?

# %%
import numpy as np

from companion import lorenz, lorenz_networks, networks, page, plots, scoring
from companion.claims import DEFAULT, judge

page.begin()

# %% [markdown]
# ## Set-up
#
# This is the experiment of Fig. S1. We say that the cost *collapses* if its median over the last
# tenth of the run is below `collapse` times that over the first tenth.

# %% tags=["parameters"]
nodes = 8
degree = 2
weights = [0.1, 0.2, 0.3]
noise = 0.01  # D
alpha = 3.0  # the paper's decay rate
gamma = 0.01  # and its learning rate
separate_alpha = 5.0
rates = {"default": 0.03, "b": 0.003, "coupling": 0.001}
initial_coupling = 1.0  # where the flows start every link
samples = 300_000  # 0.01 time units apart
default_samples = 20_000  # the default fit sees only these
collapse = 0.01
seed = 0

# %% [markdown]
# ## The run

# %%
truth = lorenz_networks.small_network(nodes, degree, weights, samples, noise, seed)
methods = lorenz_networks.flows(
    alpha, gamma, separate_alpha, rates, initial_coupling=initial_coupling
)
fits = lorenz_networks.fit_from_x(truth, methods | lorenz.DEFAULT_FIT, default_samples)

# %% [markdown]
# ## The figure
#
# Under each cost is the error of the links, which no method gets to see. The default fit does not
# run along the record, so only its result is marked.


# %%
def link_error(coupling):
    miss = abs(coupling.values - truth.coupling)
    return np.median(miss[..., networks.all_pairs(nodes)], axis=-1)


figure, grid = plots.panels(2, len(methods))
for index, (method, (top, bottom)) in enumerate(zip(methods, grid.T, strict=True)):
    history = fits[method].history.isel(step=slice(1, None))
    steps, style = history["step"] / 1000, {"color": f"C{index}", "linewidth": 0.7}
    top.semilogy(steps, history["cost"], **style)
    bottom.semilogy(steps, link_error(history["coupling"]), **style)
    label = f"{DEFAULT}, from {default_samples:,} samples"
    bottom.axhline(link_error(fits[DEFAULT].coupling), color="C3", label=label)
    for axes, row, label in [(top, 0, r"cost $\Delta$"), (bottom, 1, "median error of the links")]:
        axes.sharey(grid[row, 0])
        axes.set(title=method, xlabel="samples used (thousands)", ylabel=label)

page.show_figure(
    plots.finish(figure),
    f"The cost (top) and the error of the candidate links (bottom) on the {nodes} nodes of "
    f"Fig. S1. {lorenz_networks.describe(separate_alpha, rates)}",
)

# %% [markdown]
# ## What it shows
#
# No flow's cost falls steadily. With separate rates it heaves about on a plateau, and then drops
# by orders of magnitude as the links come right, so it is a usable sign of arrival. It stops at a
# floor and not at zero: the noise cannot be fitted away, and a quiet node that the flow has lost
# adds a burst whenever it stirs. With one shared rate the cost never falls.


# %%
def rises_and_collapses(fit):
    cost = fit.history["cost"].values[1:]
    first, *_, last = np.array_split(cost, 10)
    rising, ratio = np.mean(np.diff(first) > 0), np.median(last) / np.median(first)
    text = (
        f"rises in {scoring.percent(rising)} of early intervals, ends at {ratio:.2g} of its start"
    )
    return bool(rising > 0.25 and ratio < collapse), text


claim = judge(
    "The cost fluctuates at first, and then drops to almost nothing.",
    rises_and_collapses,
    {method: fits[method] for method in methods},
)
page.show_claims(claim)

# %% [markdown]
# ## Try changing
#
# - `noise = 0` lowers the floor. What is left comes from quiet nodes and from the derivative.
# - `initial_coupling = 0` shortens the plateau.
