# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 5: sixteen Lorenz nodes, every link unknown
#
# Lorenz systems pull on one another through $y$, and we record only each node's $x$. Nobody tells
# us who is linked to whom, so every ordered pair of nodes is a candidate. Can the coupling matrix
# be read from variables that the coupling does not even touch?

# %%
import networkx as nx
import numpy as np
import pandas as pd

import recon
from companion import lorenz_networks, networks, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge
from companion.lorenz_networks import SEPARATE, link_errors, median_within, node_errors

page.begin()

# %% tags=["parameters"]
nodes = 16
degree = 4
sparse_degree = 2
weights = [0.0, 0.2]  # the range of a link's weight
noise = 0.01  # D
alpha = 3.0  # the paper's decay rate
gamma = 0.01  # and its learning rate
separate_alpha = 4.0
rates = {"default": 0.015, "b": 0.001, "coupling": 0.0005}
samples = 300_000  # 0.01 time units apart
default_samples = 20_000  # the default fit sees only these
link_tolerance = 0.005
node_tolerance = 0.05
seed = 0

# %% [markdown]
# ## The model
#
# Node $i$ has its own $a_i$, $r_i$ and $b_i$, and feels node $j$ with the weight $A_{ij}$:
#
# $$
# \begin{aligned}
# \dot x_i &= a_i (y_i - x_i), \\
# \dot y_i &= r_i x_i - y_i - x_i z_i + \sum_j A_{ij} (y_j - y_i), \\
# \dot z_i &= x_i y_i - b_i z_i.
# \end{aligned}
# $$
#
# We write the equations of one node, and the term that each link adds.

# %%
model = recon.Model(
    {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"},
    {"a": 1, "r": 1, "b": 1},  # where every fit starts
    coupling={"y": "y_j - y"},
)

# %% [markdown]
# ## The data
#
# The graph is random, and each direction of a link has a weight of its own. Every equation also
# gets white noise of intensity $2D$. Of the whole run, the fits see only $x$.


# %%
def record(degree):
    rng = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(nodes, round(nodes * degree / 2), seed=int(rng.integers(2**31)))
    coupling = nx.to_numpy_array(graph) * rng.uniform(*weights, (nodes, nodes))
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
    return coupling, true, run


coupling, true, run = record(degree)
data = run[["x"]]

# %% [markdown]
# ## One fit
#
# The paper's scheme (see [the method](the_method.py)) moves every unknown down the gradient of
# one cost, at one rate $\gamma$. Yet that cost is far steeper along $b$, which multiplies the large
# $z$, and along a node's many links, than along $a$ or $r$. So we give those two lower, *separate
# rates*. With no `graph` given, every link is a candidate, and starts at zero.

# %%
flow = recon.GradientFlow(alpha=separate_alpha, gamma=rates)
fit = recon.fit(model, data, method=flow, progress=False)

pd.DataFrame(
    {
        "sd of x": data["x"].std("time"),
        "total weight in": coupling.sum(axis=1),
        "true r": true["r"],
        "found r": fit.parameters["r"],
        "median error, links in": np.median(abs(fit.coupling - coupling), axis=1),
    }
).rename_axis("node").round(3)

# %% [markdown]
# Most nodes come out well, and a few are lost. Those have strong inputs, whose $-y_i$ damps them
# until they linger near a fixed point and say little about themselves. We call a node *quiet* if
# the standard deviation of its $x$ is under 5 in a typical stretch of 20 time units.
#
# ## The other methods
#
# Beside that fit we put the paper's one rate, in both readings of its update (see
# [Fig. 2](fig02_learning_rate.py)), and the default fit. The paper does not say how dense its
# graph is. A sparser one is damped less, so we give the flow that chance too.

# %%
fits = lorenz_networks.compare(model, data, fit, alpha, gamma, default_samples)
truth, sparse = networks.Network(coupling, true, run), networks.Network(*record(sparse_degree))
cases = {method: (found, truth) for method, found in fits.items()}
sparser = f"{SEPARATE}, degree {sparse_degree:g}"
cases[sparser] = recon.fit(model, sparse.run[["x"]], method=flow, progress=False), sparse

# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(2, 3)
quiet = np.flatnonzero(lorenz_networks.quiet(truth))
matrices = {"true": coupling} | {m: fits[m].coupling for m in (AS_PRINTED, SEPARATE, DEFAULT)}
lorenz_networks.plot_couplings(grid.flat[:4], matrices, max(weights))
for axes, errors, title, label in [
    (grid[1, 1], link_errors, "candidate links", "node that the link leads into"),
    (grid[1, 2], node_errors, "$a$, $r$ and $b$", "node"),
]:
    networks.plot_error_strips(axes, {m: errors(*case) for m, case in cases.items()}, title)
    axes.set(xlabel=label)

held = networks.links_covered(fits[DEFAULT], truth)[networks.all_pairs(nodes)]
page.show_figure(
    plots.finish(figure),
    f"{nodes} Lorenz nodes of mean degree {degree:g}. Quiet nodes: "
    f"{', '.join(map(str, quiet)) or 'none'}. A to D share one colour scale. E and F add a "
    f"sparser network, with {lorenz_networks.quiet(sparse).sum()} quiet; black bars are medians. "
    f"The flows use {samples:,} samples and the default fit the first {default_samples:,}. "
    f"{lorenz_networks.describe(separate_alpha, rates)} Of the default fit's "
    f"{held.size} intervals (95%) on links, {held.sum()} hold the truth.",
)

# %% [markdown]
# ## What it shows
#
# With one shared rate the flow never settles, whichever way the update is read. With separate rates
# it reaches the paper's accuracy on the typical entry of the matrix, but it loses the quiet nodes.
# In C the quietest have lost their rows, and their columns too: a node that is not reconstructed
# cannot be recognised as a source. The default fit gets them all, from a small part of the record.
#
# The paper gives its errors as orders of magnitude, so we ask that the median be at most five times
# the figure it names. Most entries are zero, which is where the fits start, so we also score the
# real links alone, and the graph itself.


# %%
def finds_the_links(case):
    return median_within(link_errors(*case, case[1].coupling > 0), link_tolerance)


def finds_the_graph(case):
    score = networks.f1(*case)
    return score >= 0.9, f"F1 = {score:.2f}"


claims = [
    judge(
        "The coupling matrix is found with errors of order 0.001.",
        lambda case: median_within(link_errors(*case), link_tolerance),
        cases,
    ),
    judge("The same, counting only the real links.", finds_the_links, cases),
    judge(
        "Node parameters are found with errors around 0.01.",
        lambda case: median_within(node_errors(*case), node_tolerance),
        cases,
    ),
    judge("The links can be told from the non-links (our bar: F1 ≥ 0.9).", finds_the_graph, cases),
]
page.show_claims(*claims, gist="Every link of 16 nodes follows from x alone", lead=1)

# %% [markdown]
# ## Try changing
#
# Each of these shows in the table under "One fit".
#
# - `weights = [0, 0.1]` damps less. No node falls quiet, and every $r$ is found to within 0.1.
# - `rates = {"default": 0.015, "b": 0.015, "coupling": 0.0005}` slows the links alone. That is not
#   enough: even active nodes are then lost, several with $r$ near 40.
