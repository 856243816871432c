# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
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
import numpy as np

from companion import lorenz, lorenz_networks, networks, page, plots
from companion.claims import DEFAULT, judge
from companion.lorenz_networks import SEPARATE, link_errors, median_within, node_errors

page.begin()

# %% [markdown]
# ## Set-up
#
# Node $i$ has its own $a$, $r$ and $b$, and its $\dot y_i$ gains $\sum_j A_{ij}(y_j - y_i)$. Fits
# start with no links and $a = r = b = 1$. The paper gives its errors as orders of magnitude, so we
# ask that the median error be at most five times the figure it names.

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
# ## The run
#
# The paper uses one learning rate for all unknowns. Yet the cost is far steeper along $b$, which
# multiplies the large $z$, and along a node's many links, than along $a$ or $r$. So beside both
# readings of the update (see Fig. 2) we run a flow with *separate rates*.
#
# Coupling also damps. A node with strong inputs can settle near a fixed point, where it says little
# about itself. We call it *quiet* if the standard deviation of its $x$ is under 5 in a typical
# stretch of 20 time units, and report such nodes apart.


# %%
def record(degree):
    rng = np.random.default_rng(seed)
    coupling = networks.weights_between(rng, networks.random_graph(rng, nodes, degree), *weights)
    return lorenz_networks.record(rng, coupling, samples, noise)


truth = record(degree)
coupling, quiet = truth.coupling, np.flatnonzero(lorenz_networks.quiet(truth))
methods = lorenz_networks.flows(alpha, gamma, separate_alpha, rates) | lorenz.DEFAULT_FIT
fits = lorenz_networks.fit_from_x(truth, methods, default_samples)
cases = {method: (fit, truth) for method, fit in fits.items()}

# %% [markdown]
# The paper does not say how dense its graph is. A sparser one is damped less, so we give the flow
# that chance too.

# %%
sparse, sparser = record(sparse_degree), f"{SEPARATE}, degree {sparse_degree:g}"
cases[sparser] = lorenz_networks.fit_from_x(sparse, {sparser: methods[SEPARATE]})[sparser], sparse

# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(3, 3)
figure.set_figwidth(12)
networks.plot_coupling(grid[0, 0], coupling, "true", max(weights))
networks.plot_graph(grid[1, 0], coupling, "true network; quiet nodes orange", quiet)
for column, method in enumerate([SEPARATE, DEFAULT], start=1):
    networks.plot_coupling(grid[0, column], fits[method].coupling, method, max(weights))
    networks.plot_link_errors(grid[1, column], fits[method], truth, method)

found = {method: fit.parameters["r"].values for method, fit in fits.items()}
networks.plot_against_truth(grid[2, 0], truth.parameters["r"], found, "$r$")
for axes, errors, title, label in [
    (grid[2, 1], link_errors, "links", "node that the link leads into"),
    (grid[2, 2], node_errors, "$a$, $r$ and $b$", "node"),
]:
    networks.plot_error_strips(axes, {m: errors(*case) for m, case in cases.items()}, title)
    axes.set(xlabel=label)

held = networks.links_covered(fits[DEFAULT], truth)[networks.all_pairs(nodes)]
page.show_figure(
    plots.finish(figure),
    f"{nodes} Lorenz nodes, mean degree {degree:g}, {len(quiet)} of them quiet. H and I add a "
    f"sparser network, with {lorenz_networks.quiet(sparse).sum()} quiet. "
    f"The flows use {samples:,} samples and the default fit the first {default_samples:,}. "
    f"{lorenz_networks.describe(separate_alpha, rates)} "
    "Estimates too far off for G still appear in I; black bars are medians. Of the default fit's "
    f"{held.size} intervals (95%) on links, {held.sum()} hold the truth.",
)

# %% [markdown]
# ## What it shows
#
# With one shared rate the flow never settles, whichever way the update is read. With separate rates
# it reaches the paper's accuracy on the typical entry of the matrix, but it loses the quiet nodes.
# Their rows stand out among the errors, and so do their columns, since a node that is not
# reconstructed cannot be recognised as a source. Most entries are zero, which is where the fits
# start, so we also score the real links alone, and the graph itself. The default fit gets the
# quiet nodes too, from a small part of the record.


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
page.show_claims(*claims)

# %% [markdown]
# ## Try changing
#
# - `weights = [0, 0.1]` is another way to damp less. Does the flow then find the whole graph?
# - `rates = {"default": 0.015, "b": 0.015, "coupling": 0.0005}` slows the links alone.
# - `default_samples = 2_000` shows how the default fit's intervals widen.
