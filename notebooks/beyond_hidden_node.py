# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Beyond the paper: a chaotic node that nobody measured
#
# The paper recovers hidden phase oscillators, which turn at a steady pace (see
# [Fig. 11](fig11_hidden_oscillators.py)). A chaotic node has no such rhythm to give it away. Can
# its path, its parameters and its links still be read from the faint pull on its neighbours?

# %%
import networkx as nx
import numpy as np

import recon
from companion import lorenz, lorenz_networks, networks, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge
from companion.lorenz_networks import SEPARATE

page.begin()

# %% tags=["parameters"]
nodes = 6  # on a ring; the last is hidden
weight = 0.2  # of a typical link
noise = 0.02  # of the measurements, as a share of the spread of x
weights = [0.025, 0.05, 0.1, 0.2, 0.4]  # tried at that noise
noises = [0.01, 0.02, 0.04, 0.08, 0.16]  # tried at that weight
samples = 5_000  # 0.01 time units apart
alpha = 3.0  # the paper's decay rate
gamma = 0.01  # and its learning rate
separate_alpha = 5.0
rates = {"default": 0.03, "b": 0.003, "coupling": 0.001}
passes = 20
correlation_bar = 0.99
link_tolerance = 0.1  # as a share of a link's weight
runs = 3  # networks at each setting
seed = 0

# %% [markdown]
# ## The model
#
# The nodes are the Lorenz systems of [Fig. 5](fig05_unknown_links.py), coupled through $y$:
#
# $$
# \begin{aligned}
# \dot x_i &= a_i (y_i - x_i), \\
# \dot y_i &= r_i x_i - y_i - x_i z_i + \sum_j A_{ij} (y_j - y_i), \\
# \dot z_i &= x_i y_i - b_i z_i.
# \end{aligned}
# $$
#
# Every fit starts from the textbook's values, which no node has, and is told which links exist.

# %%
model = recon.Model(
    {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"},
    {"a": 10, "r": 28, "b": 8 / 3},
    coupling={"y": "y_j - y"},
)
ring = nx.cycle_graph(nodes)
hidden = nodes - 1

# %% [markdown]
# ## The data
#
# We keep a noisy $x$ of all nodes but the last. A node whose data is all NaN is hidden.


# %%
def record(weight, noise, draw):
    rng = np.random.default_rng([seed, draw])
    coupling = weight * nx.to_numpy_array(ring) * rng.uniform(0.75, 1.25, (nodes, nodes))
    ranges = {"a": (10, 12), "r": (30, 36), "b": (2.4, 2.8)}
    true = {name: rng.uniform(*ends, nodes) for name, ends in ranges.items()}
    box = {"x": (-15, 15), "y": (-15, 15), "z": (10, 40)}
    start = {name: rng.uniform(*ends, nodes) for name, ends in box.items()}
    run = recon.simulate(
        model,
        np.arange(-500, samples) * 0.01,
        parameters=true,
        initial=start,
        graph=coupling,
        progress=False,
    ).sel(time=slice(0, None))  # without the fall onto the attractor
    x = run["x"] + rng.normal(0, noise * float(run["x"].std()), run["x"].shape)
    return networks.Network(coupling, true, run), x.where(x["node"] != hidden).to_dataset()


def scores(fit, truth):
    """The hidden path's correlation with the true one, and the worst error of a link from it."""
    x, true_x = (run["x"].sel(node=hidden).values for run in (fit.states, truth.run))
    targets = truth.coupling[:, hidden] > 0
    ratios = fit.coupling.values[targets, hidden] / truth.coupling[targets, hidden]
    return {
        "correlation": np.corrcoef(x, true_x)[0, 1] if np.isfinite(x).all() else np.nan,
        "link_error": np.abs(ratios - 1).max(),
        "converged": float(fit.converged),
    }


# %% [markdown]
# ## One network
#
# The paper's scheme (see [the method](the_method.py)) runs as printed, and with the separate rates
# of Fig. 5. Its links must not start at zero, where a hidden node would have no effect to learn
# from. The default fit needs no settings.

# %%
options = {"passes": passes, "initial_coupling": 0.1}
methods = {
    AS_PRINTED: lorenz.both_updates(alpha, gamma, **options)[AS_PRINTED],
    SEPARATE: recon.GradientFlow(separate_alpha, rates, **options),
    DEFAULT: None,
}
truth, data = record(weight, noise, 0)
fits = {
    name: recon.fit(model, data, graph=ring, method=method, progress=False)
    for name, method in methods.items()
}
print(fits[DEFAULT].message)

table = fits[DEFAULT].table().loc[[f"{name}[{hidden}]" for name in model.parameters]]
table.assign(true=[values[hidden] for values in truth.parameters.values()]).round(3)

# %% [markdown]
# ## Where it stops working
#
# More noise and weaker links both bury the hidden node's pull. We repeat the default fit along
# each, on the same few networks.


# %%
def recover(weight, noise, run):
    truth, data = record(weight, noise, run)
    return scores(recon.fit(model, data, graph=ring, progress=False), truth)


by_noise = recon.sweep(recover, weight=[weight], noise=noises, run=range(runs), progress=False)
by_weight = recon.sweep(recover, weight=weights, noise=[noise], run=range(runs), progress=False)
sweeps = {"noise": by_noise.squeeze("weight"), "weight": by_weight.squeeze("noise")}
for results in sweeps.values():
    assert not (results["failure"] != "").any(), results["failure"].values

# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(3, 2)
window = {"node": hidden, "time": slice(10, 25)}
for axes, names in zip(grid[0], ([AS_PRINTED, SEPARATE], [DEFAULT]), strict=True):
    for name in names:
        x = fits[name].states["x"].sel(window)
        axes.plot(x["time"], x, color=f"C{list(methods).index(name)}", label=name)
    x = truth.run["x"].sel(window)
    axes.plot(x["time"], x, label="true", **plots.TRUE_LINE)
    title = "the default fit" if names == [DEFAULT] else "the paper's scheme"
    axes.set(title=title, xlabel="time", ylabel="x of the hidden node", ylim=(-25, 25))

style = networks.method_style(list(methods).index(DEFAULT)) | {"markersize": 5}
verdicts = {
    True: style | {"label": "converged"},
    False: style | {"label": "says that it failed", "color": "0.3", "marker": "x"},
}
labels = {"noise": "noise, as a share of the spread", "weight": "weight of the links"}
for column, (name, results) in zip(grid[1:].T, sweeps.items(), strict=True):
    # A node that was not found counts as uncorrelated.
    misses = 1 - results["correlation"].fillna(0), results["link_error"]
    bars = 1 - correlation_bar, link_tolerance
    shown = "1 − correlation of the path", "worst error of its links"
    for axes, miss, bar, label in zip(column, misses, bars, shown, strict=True):
        for converged, marks in verdicts.items():
            chosen = miss.where(results["converged"] == converged).transpose(name, "run")
            axes.plot(np.repeat(results[name].values, runs), chosen.values.ravel(), **marks)
        axes.axhline(bar, color="0.5", linestyle=":", linewidth=0.8, label="our bar")
        axes.set(xlabel=labels[name], ylabel=label, xscale="log", yscale="log", xmargin=0.05)
        axes.set_xticks(results[name].values, [f"{value:g}" for value in results[name].values])
        axes.set_xticks([], minor=True)

page.show_figure(
    plots.finish(figure),
    f"One of {nodes} Lorenz nodes on a ring is hidden, and the others show {samples:,} samples of "
    f"x. (A, B) Its path, under {noise:.0%} noise and links near {weight:g}; the flows make "
    f"{passes} passes. {lorenz_networks.describe(separate_alpha, rates)} (C to F) The default fit "
    f"on {runs} networks at each setting: how far the hidden path is from the true one, and the "
    "relative error of the links from that node.",
)

# %% [markdown]
# ## What it shows
#
# In the paper's scheme, measurements drive each node's hidden states. Nothing drives a node that
# has none but the slow corrections, and chaos outruns those. The default fit filters the node
# together with its neighbours, so that each of their samples puts it back on its path.
#
# What counts is the pull against the noise: halving the links does about as much harm as doubling
# the noise. Past some point the search no longer finds the node, and the verdict says so.


# %%
def recovered(fit):
    found = scores(fit, truth)
    holds = found["correlation"] >= correlation_bar and found["link_error"] <= link_tolerance
    text = f"correlation {found['correlation']:.4f}, links within {found['link_error']:.1%}"
    return bool(holds), text if np.isfinite(found["correlation"]) else "it diverged"


claim = judge(
    "The scheme recovers hidden nodes. The paper shows that for phase oscillators; here it is "
    f"tried on a chaotic node (our bar: a correlation of {correlation_bar:g}, and its links "
    f"within {link_tolerance:.0%}).",
    recovered,
    fits,
)
page.show_claims(claim, gist="A hidden chaotic node can be recovered")

# %% [markdown]
# ## Try changing
#
# - In "One network", fit `data.dropna("node")` with `hidden_nodes="auto"` and no `graph`. The fit
#   then finds out that there is a hidden node, and where it is linked.
# - `samples = 1_000` leaves a fifth of the record, and moves the limits in.
