# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. S1: eight Lorenz nodes, watched as they converge
#
# Fig. 5 shows only where the flow ends. A smaller network lets us watch it get there: every
# candidate link starts far too strong, and has to find its weight or fade away. Do the hidden
# states come right along the way?

# %%
from dataclasses import replace

import numpy as np

from companion import lorenz, lorenz_networks, networks, page, plots, scoring
from companion.claims import AS_PRINTED, DEFAULT, judge
from companion.lorenz_networks import SEPARATE, link_errors, median_within, node_errors

page.begin()

# %% [markdown]
# ## Set-up
#
# The paper gives no rates for this figure, so we take those of Fig. 5. The weights are a tenth
# apart, and we ask that the median link be within a tenth of that.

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
node = 0  # the one to show
link_tolerance = 0.01
node_tolerance = 0.05
state_tolerance = 0.05  # relative to the state's spread
seed = 0

# %% [markdown]
# ## The run
#
# Fig. 5 explains the *separate rates*, and why *quiet* nodes are reported apart.

# %%
truth = lorenz_networks.small_network(nodes, degree, weights, samples, noise, seed)
quiet = np.flatnonzero(lorenz_networks.quiet(truth))
methods = lorenz_networks.flows(
    alpha, gamma, separate_alpha, rates, initial_coupling=initial_coupling
)
fits = lorenz_networks.fit_from_x(truth, methods | lorenz.DEFAULT_FIT, default_samples)

# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(2, 3)
figure.set_figwidth(12)
networks.plot_graph(grid[0, 0], truth.coupling, "true network; quiet nodes orange", quiet)
for axes, method, span in [
    (grid[0, 1], AS_PRINTED, (-6, 6)),
    (grid[0, 2], SEPARATE, (-0.25, 1.1)),
]:
    pairs = networks.all_pairs(nodes)
    networks.plot_link_history(axes, fits[method], truth, pairs, f"{method}: links", span)
lorenz_networks.plot_node(grid[1, 0], fits[SEPARATE], truth, node, SEPARATE)

shown = {m: replace(fit, states=fit.states.isel(node=node)) for m, fit in fits.items()}
for axes, method in zip(grid[1, 1:], [SEPARATE, DEFAULT], strict=True):
    end = shown[method].states.sizes["time"]
    window, title = slice(end - 400, end), f"{method}: node {node}"
    plots.plot_states(axes, shown[method], truth.run.isel(node=node), "yz", window, title)
    axes.locator_params(axis="x", nbins=4)

page.show_figure(
    plots.finish(figure),
    f"{nodes} Lorenz nodes, {len(quiet)} of them quiet. B and C show every candidate link, "
    "coloured by true weight, and grey if there is no link. "
    f"{lorenz_networks.describe(separate_alpha, rates)} E and F show the end of each method's "
    f"record: {samples:,} samples for the flow and {default_samples:,} for the default fit.",
)

# %% [markdown]
# ## What it shows
#
# At one shared rate the links only thrash about. With separate rates they sink
# together, then split into bands at the true weights, while the node's parameters arrive. The
# stragglers lead into a quiet node, whose own small motion gives them almost nothing to learn from.


# %%
def recovers_states(fit):
    true = truth.run.sel(time=fit.states["time"])
    late = slice(-true.sizes["time"] // 10, None)
    miss = (fit.states - true)[["y", "z"]].isel(time=late)
    errors = (np.sqrt((miss**2).mean("time")) / true.std("time")).fillna(np.inf)
    worst = errors.to_array().max("variable").values
    median = np.median(worst)
    text = f"median node off by {scoring.percent(median)}, worst by {scoring.percent(worst.max())}"
    if np.isinf(median):
        text = "diverged"
    return bool(median <= state_tolerance), text


claims = [
    judge(
        "The couplings converge to the true weights, and to zero where there is no link.",
        lambda fit: median_within(link_errors(fit, truth), link_tolerance),
        fits,
    ),
    judge(
        "The node parameters are recovered.",
        lambda fit: median_within(node_errors(fit, truth), node_tolerance),
        fits,
    ),
    judge("So are the hidden y and z.", recovers_states, fits),
]
page.show_claims(*claims)

# %% [markdown]
# ## Try changing
#
# - `node = 1`, or any node drawn in orange, shows what becomes of a quiet node.
# - `initial_coupling = 0` is the start of Fig. 5, and shortens the wait.
# - `degree = 3` damps more, and leaves more nodes quiet.
