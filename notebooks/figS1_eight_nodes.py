# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. S1: eight Lorenz nodes, watched as they converge
#
# [Fig. 5](fig05_unknown_links.py) shows only where the flow ends. A smaller network lets us watch
# it get there: every candidate link starts far too strong, and has to find its weight or fade away.
# Do the hidden states come right along the way?

# %%
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd

import recon
from companion import lorenz_networks, networks, page, plots, scoring
from companion.claims import AS_PRINTED, DEFAULT, judge
from companion.lorenz_networks import SEPARATE, link_errors, median_within, node_errors

page.begin()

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
# ## The model
#
# Each node is a Lorenz system, measured in $x$ and coupled through $y$:
#
# $$
# \begin{aligned}
# \dot x_i &= a_i (y_i - x_i), \\
# \dot y_i &= r_i x_i - y_i - x_i z_i + \sum_j A_{ij} (y_j - y_i), \\
# \dot z_i &= x_i y_i - b_i z_i.
# \end{aligned}
# $$

# %%
model = recon.Model(
    {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"},
    {"a": 1, "r": 1, "b": 1},  # where every fit starts
    coupling={"y": "y_j - y"},
)

# %% [markdown]
# ## The data
#
# The graph is random, and each direction of a link takes one of three weights. The paper gives no
# noise or rates for this figure, so we take those of its Fig. 5.

# %%
rng = np.random.default_rng(seed)
graph = nx.gnm_random_graph(nodes, round(nodes * degree / 2), seed=int(rng.integers(2**31)))
coupling = nx.to_numpy_array(graph) * rng.choice(weights, (nodes, nodes))
ranges = {"a": (10, 12), "r": (28, 30), "b": (2.6, 2.8)}
true = {name: rng.uniform(*ends, nodes) for name, ends in ranges.items()}
box = {"x": (-15, 15), "y": (-15, 15), "z": (10, 40)}
start = {name: rng.uniform(*ends, nodes) for name, ends in box.items()}

run = recon.simulate(
    model,
    np.arange(-2_000, samples) * 0.01,
    parameters=true,
    initial=start,
    graph=coupling,
    process_noise=noise,
    seed=rng,
    progress=False,
).sel(time=slice(0, None))  # without the fall onto the attractor
data = run[["x"]]

# %% [markdown]
# ## One fit
#
# This is the paper's scheme (see [the method](the_method.py)), with the *separate rates* that
# Fig. 5 explains. The table sorts the candidate links by their true weight, which is 0 for most.

# %%
flow = recon.GradientFlow(alpha=separate_alpha, gamma=rates, initial_coupling=initial_coupling)
fit = recon.fit(model, data, method=flow, progress=False)

pairs = ~np.eye(nodes, dtype=bool)
found = pd.DataFrame({"true weight": coupling[pairs], "found": fit.coupling.values[pairs]})
found.groupby("true weight")["found"].describe().drop(columns=["mean", "std"]).round(3)

# %% [markdown]
# ## The figure
#
# The same data also goes to the paper's one rate, in both readings of its update (see
# [Fig. 2](fig02_learning_rate.py)), and to the default fit.

# %%
fits = lorenz_networks.compare(
    model, data, fit, alpha, gamma, default_samples, initial_coupling=initial_coupling
)
truth = networks.Network(coupling, true, run)
quiet = np.flatnonzero(lorenz_networks.quiet(truth))

# %%
figure, grid = plots.panels(2, 3)
networks.plot_graph(grid[0, 0], coupling, "quiet nodes in orange", quiet)
for axes, method, span in [
    (grid[0, 1], AS_PRINTED, (-6, 6)),
    (grid[0, 2], SEPARATE, (-0.25, 1.1)),
]:
    networks.plot_link_history(axes, fits[method], truth, pairs, f"{method}: links", span)
lorenz_networks.plot_node(grid[1, 0], fit, truth, node, SEPARATE)

for axes, method in zip(grid[1, 1:], [SEPARATE, DEFAULT], strict=True):
    shown = replace(fits[method], states=fits[method].states.isel(node=node))
    end = shown.states.sizes["time"]
    window, title = slice(end - 300, end), f"{method}: node {node}"
    plots.plot_states(axes, shown, run.isel(node=node), "yz", window, title)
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
#
# The weights are a tenth apart, and we ask that the median link be within a tenth of that.


# %%
def recovers_states(fit):
    orbit = run.sel(time=fit.states["time"])
    late = slice(-orbit.sizes["time"] // 10, None)
    miss = (fit.states - orbit)[["y", "z"]].isel(time=late)
    errors = (np.sqrt((miss**2).mean("time")) / orbit.std("time")).fillna(np.inf)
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
page.show_claims(*claims, gist="Links of 8 nodes go from 1 to their true weights")

# %% [markdown]
# ## Try changing
#
# Each of these shows in the table under "One fit".
#
# - `initial_coupling = 0` is the start of Fig. 5. The stragglers go: every link ends within a few
#   hundredths of its weight.
# - `degree = 1` damps less, and every link comes within 0.01 even from a start at 1.
# - `degree = 3` damps more, and most of the real links stay near 1.
