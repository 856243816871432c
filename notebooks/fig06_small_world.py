# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 6: a hundred Lorenz nodes, links known
#
# On a large network the exact scheme follows how every hidden state depends on every unknown,
# which costs the square of the size. If we know where the links are, a node can follow only the
# unknowns near it. Is that enough to find the weights and the parameters of a hundred nodes?

# %%
import networkx as nx
import numpy as np
import pandas as pd

import recon
from companion import lorenz, lorenz_networks, networks, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge
from companion.lorenz_networks import SEPARATE, link_errors, median_within, node_errors

page.begin()

# %% tags=["parameters"]
nodes = 100
degree = 4
rewiring = 0.1
weights = [0.1, 0.3, 0.5, 0.8]  # as printed
scale = 0.2  # what we multiply them by
noise = 0.01  # D
alpha = 3.0  # the paper's decay rate
gamma = 0.01  # and its learning rate
separate_alpha = 5.0
rates = {"default": 0.03, "b": 0.003, "coupling": 0.001}
sensitivities = "neighbours"  # the paper's approximation
samples = 10_000  # 0.01 time units apart
passes = 12
link_tolerance = 0.005
node_tolerance = 0.05
seed = 0

# %% [markdown]
# ## The model
#
# The nodes are those of [Fig. 5](fig05_unknown_links.py), measured in $x$ and coupled through $y$:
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
# The graph is a small world, and each direction of a link takes one of four weights. The term
# $A_{ij}(y_j - y_i)$ damps $y_i$, and at the printed weights it damps enough to end the chaos. So
# we record the network twice: as printed, and with all weights scaled down. A division by the
# degree, which the text may have left out, would scale them by about as much.

# %%
rng = np.random.default_rng(seed)
graph = nx.watts_strogatz_graph(nodes, degree, rewiring, seed=int(rng.integers(2**31)))
links = nx.to_numpy_array(graph, dtype=bool)
printed_coupling = links * rng.choice(weights, links.shape)


def record(coupling):
    rng = np.random.default_rng([seed, 1])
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


coupling, true, run = record(scale * printed_coupling)
data = run[["x"]]

# %% [markdown]
# ## One fit
#
# This is the paper's scheme (see [the method](the_method.py)), with the separate rates of Fig. 5.
# `graph` says which links exist, and nothing about their weights. `sensitivities` says which
# unknowns a node follows. The record is short, so the flow makes several `passes` over it.

# %%
options = {"passes": passes, "sensitivities": sensitivities}
flow = recon.GradientFlow(alpha=separate_alpha, gamma=rates, **options)
fit = recon.fit(model, data, method=flow, graph=links, progress=False)

found = pd.DataFrame({"true weight": coupling[links], "found": fit.coupling.values[links]})
found.groupby("true weight")["found"].describe().drop(columns=["mean", "std"]).round(3)

# %% [markdown]
# Most links land close to their weight, and the `min` column shows that a few do not.
#
# ## The other methods
#
# The printed update gets the printed network. The scaled network also goes to the halved update
# (see [Fig. 2](fig02_learning_rate.py)) and to the default fit.

# %%
printed, scaled = networks.Network(*record(printed_coupling)), networks.Network(coupling, true, run)
methods = lorenz.both_updates(alpha, gamma, **options) | {SEPARATE: flow, DEFAULT: None}
truths = {name: printed if name == AS_PRINTED else scaled for name in methods}
fits = {SEPARATE: fit}
for name in (AS_PRINTED, lorenz.HALVED, DEFAULT):
    x = truths[name].run[["x"]]
    fits[name] = recon.fit(model, x, method=methods[name], graph=links, progress=False)

# %% [markdown]
# ## The figure

# %%
figure, ((spread_axes, link_axes), (node_axes, error_axes)) = plots.panels(2, 2)
for truth, label, style in [
    (printed, "as printed", {"color": "0.7"}),
    (scaled, f"× {scale:g}", {"color": "black", "histtype": "step"}),
]:
    spread_axes.hist(lorenz_networks.spread(truth), np.arange(0, 10, 0.5), label=label, **style)
spread_axes.legend(title="weights", loc="upper center")
spread_axes.set(title="how far the nodes roam", xlabel="standard deviation of $x$", ylabel="nodes")

span = scale * max(weights) * np.array([-3.5, 2])
networks.plot_link_history(link_axes, fit, scaled, links, f"{SEPARATE}: links", span)
lorenz_networks.plot_node(node_axes, fit, scaled, 0, SEPARATE)

errors = {name: link_errors(fits[name], truths[name], links) for name in methods}
networks.plot_error_strips(error_axes, errors, "links, by every method")
error_axes.set(xlabel="node that the link leads into")
error_axes.set_ylim(top=1e3 * error_axes.get_ylim()[1])  # room for the legend
marks = {line.get_label(): line for line in error_axes.lines if line.get_label() in methods}
error_axes.legend(marks.values(), marks, loc="upper center", ncols=2, borderaxespad=0)

held = networks.links_covered(fits[DEFAULT], scaled)[links]
page.show_figure(
    plots.finish(figure),
    f"A small world of {nodes} nodes. At the printed weights "
    f"{lorenz_networks.quiet(printed).sum()} are quiet (standard deviation of x under "
    f"{lorenz_networks.QUIET}); at {scale:g} times those, {lorenz_networks.quiet(scaled).sum()} "
    "are. Only *as printed* runs on the printed weights. "
    f"The flows make {passes} passes over {samples:,} samples. "
    f"{lorenz_networks.describe(separate_alpha, rates)} The links in B are coloured by true "
    "weight, and the black bars in D are medians. Of the default fit's "
    f"{held.size} intervals (95%) on links, {held.sum()} hold the truth.",
)

# %% [markdown]
# ## What it shows
#
# At the printed weights most nodes sit at fixed points. Weaker links bring the chaos back, but that
# alone does not rescue a flow with one rate. With separate rates the links swing wide while the
# node parameters are far off, and then fall into their four bands, much as the paper describes.
# The flow loses some of the nodes that stay quiet, which the default fit does not. The
# tolerances are those of Fig. 5.


# %%
def swings(method):
    history = fits[method].history["coupling"].values[:, links]
    miss = np.median(abs(history - truths[method].coupling[links]), axis=1)
    text = f"median error {miss[0]:.2g} at first, {miss.max():.2g} at most, {miss[-1]:.2g} at last"
    return bool(miss.max() > 1.5 * miss[0] and miss[-1] < 0.2 * miss[0]), text


names = {m if m in (AS_PRINTED, DEFAULT) else f"weights × {scale:g}, {m}": m for m in methods}
claims = [
    judge(
        "The weights of the links are recovered.",
        lambda m: median_within(errors[m], link_tolerance),
        names,
    ),
    judge(
        "So are the node parameters.",
        lambda m: median_within(node_errors(fits[m], truths[m]), node_tolerance),
        names,
    ),
    judge(
        "The couplings swing ever wider before they converge.",
        swings,
        {name: method for name, method in names.items() if method != DEFAULT},
    ),
]
page.show_claims(*claims, gist="The weights of 100 nodes follow, given the graph")

# %% [markdown]
# ## Try changing
#
# Each of these shows in the table under "One fit".
#
# - `sensitivities = "node"` drops even the neighbours' unknowns. The fit is about three times
#   faster, and its quartiles hardly move.
# - `scale = 1` hands this flow the printed network. Most links then stay near their start at zero,
#   whatever their true weight.
