# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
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
import numpy as np

from companion import lorenz, lorenz_networks, networks, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge
from companion.lorenz_networks import SEPARATE, link_errors, median_within, node_errors

page.begin()

# %% [markdown]
# ## Set-up
#
# The graph is a small world, and each direction of a link takes one of four weights. The fits are
# told which links exist, and nothing about their weights. The record is short, and the flows
# recycle it (see Fig. S2). The tolerances are those of Fig. 5.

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
# ## The run
#
# The term $A_{ij}(y_j - y_i)$ damps $y_i$, and at the printed weights it damps enough to end the
# chaos. So we record the network twice: as printed, and with all weights scaled down. A division
# by the degree, which the text may have left out, would scale them by about as much.

# %%
rng = np.random.default_rng(seed)
links = networks.small_world(rng, nodes, degree, rewiring)
coupling = networks.weights_among(rng, links, weights)
printed, scaled = (
    lorenz_networks.record(np.random.default_rng([seed, 1]), factor * coupling, samples, noise)
    for factor in (1, scale)
)

# %% [markdown]
# The printed update gets the printed network. The scaled network goes to the halved update, to the
# flow with separate rates (see Fig. 5) and to the default fit.

# %%
methods = lorenz_networks.flows(
    alpha, gamma, separate_alpha, rates, passes=passes, sensitivities=sensitivities
)
methods |= lorenz.DEFAULT_FIT
truths = {method: printed if method == AS_PRINTED else scaled for method in methods}
fits = {}
for name, method in methods.items():
    fits |= lorenz_networks.fit_from_x(truths[name], {name: method}, graph=links)

# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(2, 3)
figure.set_figwidth(12)
(graph_axes, spread_axes, error_axes), (link_axes, node_axes, default_axes) = grid
quiet = lorenz_networks.quiet(scaled)
networks.plot_graph(
    graph_axes, coupling, "scaled network; quiet nodes orange", np.flatnonzero(quiet)
)

for truth, label, style in [
    (printed, "as printed", {"color": "0.7"}),
    (scaled, f"× {scale:g}", {"color": "black", "histtype": "step"}),
]:
    spread_axes.hist(lorenz_networks.spread(truth), np.arange(0, 10, 0.5), label=label, **style)
spread_axes.legend(title="weights", loc="upper center")
spread_axes.set(title="how far the nodes roam", xlabel="standard deviation of $x$", ylabel="nodes")

errors = {method: link_errors(fit, truths[method], links) for method, fit in fits.items()}
networks.plot_error_strips(error_axes, errors, "links")
error_axes.set(xlabel="node that the link leads into")
marks = {line.get_label(): line for line in error_axes.lines if line.get_label() in methods}
error_axes.set_ylim(top=1e3 * error_axes.get_ylim()[1])  # room for the legend
error_axes.legend(marks.values(), marks.keys(), loc="upper center", ncols=2, fontsize=7)

span = scale * max(weights) * np.array([-3.5, 2])
networks.plot_link_history(link_axes, fits[SEPARATE], scaled, links, f"{SEPARATE}: links", span)
lorenz_networks.plot_node(node_axes, fits[SEPARATE], scaled, 0, SEPARATE)

place = np.argsort(coupling[links], kind="stable")
found = fits[DEFAULT].coupling.values[links][place]
margin = 1.96 * fits[DEFAULT].coupling_stderr.values[links][place]
default_axes.errorbar(range(len(place)), found, margin, fmt=".", color="C3", ms=2, elinewidth=0.5)
default_axes.plot(scaled.coupling[links][place], drawstyle="steps-mid", zorder=3, **plots.TRUE_LINE)
default_axes.set(title=f"{DEFAULT}, with 95% intervals", ylabel="estimated coupling")
default_axes.set(xlabel="link, in order of true weight")

held = networks.links_covered(fits[DEFAULT], scaled)[links]
page.show_figure(
    plots.finish(figure),
    f"A small world of {nodes} nodes. At the printed weights "
    f"{lorenz_networks.quiet(printed).sum()} are quiet (standard deviation of x under "
    f"{lorenz_networks.QUIET}); at {scale:g} times those, {quiet.sum()} are. Only *as printed* "
    f"runs on the printed weights. The flows make {passes} passes over {samples:,} samples. "
    f"{lorenz_networks.describe(separate_alpha, rates)} Black bars are medians, and the links in "
    f"D are coloured by true weight. Of the default fit's {held.size} intervals on links, "
    f"{held.sum()} hold the truth.",
)

# %% [markdown]
# ## What it shows
#
# At the printed weights most nodes sit at fixed points. Weaker links bring the chaos back, but that
# alone does not rescue a flow with one rate. With separate rates the links swing wide while the
# node parameters are far off, and then fall into their four bands, much as the paper describes.
# The flow loses some of the nodes that stay quiet, where the default fit only widens its intervals.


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
page.show_claims(*claims)

# %% [markdown]
# ## Try changing
#
# - `sensitivities = "node"` drops even the neighbours' unknowns. It is faster: is it any worse?
# - `scale = 0.25` is the exact division by the degree, and leaves more nodes quiet.
# - `scale = 1` hands the printed network to every method.
