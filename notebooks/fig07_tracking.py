# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 7: following a change as it happens
#
# The flow takes one sample at a time and forgets the distant past, so it need never stop. If the
# network changes while we watch, do the estimates follow, and how soon? `recon.Tracker` takes a
# stream in chunks, with the flow or with its default method, a Kalman filter that forgets.

# %%
import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr

import recon
from companion import lorenz, lorenz_networks, page, plots
from companion.claims import DEFAULT, judge
from companion.lorenz_networks import SEPARATE

page.begin()

# %% tags=["parameters"]
nodes = 8
degree = 2
weights = [0.1, 0.2, 0.3]
new_weight = 0.5
jumps = {"a": 2.0, "r": 4.0, "b": -0.4}  # added to the node's parameters
noise = 0.01  # D
alpha = 3.0  # the paper's decay rate
gamma = 0.01  # and its learning rate
separate_alpha = 5.0
rates = {"default": 0.03, "b": 0.003, "coupling": 0.001}
initial_coupling = 1.0  # where the flows start every link
before = 160_000  # samples before the change, 0.01 time units apart
after = 60_000
default_before = 10_000  # the default tracker joins this long before the change
chunk = 500
tolerance = 0.2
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
# The stream begins with the network of [Fig. S1](figS1_eight_nodes.py).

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
    np.arange(-2_000, before) * 0.01,
    parameters=true,
    initial=start,
    graph=coupling,
    process_noise=noise,
    seed=rng,
    progress=False,
).sel(time=slice(0, None))  # without the fall onto the attractor

# %% [markdown]
# Then one link grows stronger, and the node that it leads into changes its parameters. Of the
# weakest links we take the one into the node with the least input, which is the furthest from
# falling quiet. The stronger link damps it, so we raise $r$ and lower $b$, which keeps it chaotic.

# %%
weakest = np.argwhere(coupling == coupling[coupling > 0].min())
target, source = min(weakest, key=lambda link: coupling[link[0]].sum())

new_coupling = coupling.copy()
new_coupling[target, source] = new_weight
new_true = {name: true[name] + jumps[name] * (np.arange(nodes) == target) for name in true}
later = recon.simulate(
    model,
    np.arange(before - 1, before + after) * 0.01,
    parameters=new_true,
    initial=run.isel(time=-1),
    graph=new_coupling,
    process_noise=noise,
    seed=[seed, 1],
    progress=False,
)
stream = xr.concat([run[["x"]], later[["x"]].isel(time=slice(1, None))], "time")


def watched(coupling, parameters):
    """The four numbers that change."""
    node = {name: float(parameters[name][target]) for name in jumps}
    return {"link": float(coupling[target, source]), **node}


first, second = watched(coupling, true), watched(new_coupling, new_true)

# %% [markdown]
# ## One fit
#
# We run the paper's scheme (see [the method](the_method.py)) over the whole stream, with the
# separate rates of Fig. 5. Every link is unknown, and nothing tells it of the change. The result is
# the mean over the last tenth of the run, so it should describe the second network.

# %%
flow = recon.GradientFlow(alpha=separate_alpha, gamma=rates, initial_coupling=initial_coupling)
fit = recon.fit(model, stream, method=flow, progress=False)

found = watched(fit.coupling, fit.parameters)
pd.DataFrame({"true, before": first, "true, after": second, "found": found}).round(2)

# %% [markdown]
# ## The same, online
#
# A `Tracker` needs no whole record. We hand it one chunk at a time, and note its estimates after
# each. The paper's one rate, in both readings of its update (see [Fig. 2](fig02_learning_rate.py)),
# and the default tracker get the same treatment.


# %%
def track(method):
    tracker, rows = recon.Tracker(model, method=method), []
    starts = np.arange(0 if method else max(before - default_before, 0), before + after, chunk)
    for at in starts:
        now = tracker.update(stream.isel(time=slice(at, at + chunk)))
        rows.append(xr.Dataset(watched(now.coupling, now.parameters)))
    return xr.concat(rows, "sample").assign_coords(sample=starts + chunk)


methods = lorenz.both_updates(alpha, gamma, initial_coupling=initial_coupling) | {SEPARATE: flow}
tracks = {name: track(method) for name, method in (methods | {DEFAULT: None}).items()}

# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(2, 3)
(shared_axes, whole_axes, link_axes), node_axes = grid
link, works = f"link {source} → {target}", [SEPARATE, DEFAULT]
whole, close = (0, before + after), (before - default_before, before + after)
for axes, name, shown, span in [
    (shared_axes, "link", [method for method in tracks if method not in works], whole),
    (whole_axes, "link", works, whole),
    (link_axes, "link", works, close),
    *((axes, name, works, close) for axes, name in zip(node_axes, jumps, strict=True)),
]:
    for method in shown:
        found = tracks[method][name].sel(sample=slice(*span))
        colour = f"C{list(tracks).index(method)}"
        axes.plot(found["sample"] / 1000, found, color=colour, label=method)
    edges = np.array([span[0], before, before, span[1]]) / 1000
    axes.plot(edges, np.repeat([first[name], second[name]], 2), label="true", **plots.TRUE_LINE)
    axes.set(xlabel="samples (thousands)", title="the whole run" if span == whole else "the change")
    axes.set(ylabel=link if name == "link" else f"${name}$ of node {target}")
shared_axes.set(ylim=(-6, 6), title="one rate: the whole run")

page.show_figure(
    plots.finish(figure),
    f"Online estimates on {nodes} Lorenz nodes with every link unknown. At sample {before:,} one "
    f"link jumps from {first['link']:g} to {new_weight:g}, and its target's parameters jump too. "
    "In A, a flow that blows up leaves the frame or freezes. "
    f"{lorenz_networks.describe(separate_alpha, rates)} *Default fit* is here the default "
    f"`Tracker`, started cold {default_before:,} samples before the change.",
)

# %% [markdown]
# ## What it shows
#
# A flow with one shared rate never finds the first network, so it has nothing to follow. With
# separate rates it follows the change much sooner than it first arrived: the hidden states are
# already right, and the estimates have only a short way to slide. Even so, $r$ and $b$ take a
# while, as each can partly stand in for the other. The default tracker notices that its forecasts
# have gone wrong and lets go of the past, so it arrives several times sooner.
#
# An estimate *arrives* when it enters a band around the truth for good. The band is `tolerance`
# times the size of its jump.


# %%
def delay(found, name, start, end, true):
    """Samples from `start` until an estimate arrives. It must stay for the last quarter."""
    series = found[name].sel(sample=slice(start + 1, end))
    inside = (abs(series - true[name]) <= tolerance * abs(second[name] - first[name])).values
    stay = int(np.cumprod(inside[::-1]).sum())
    return float(series["sample"][-stay] - start) if stay >= len(inside) / 4 else np.inf


def in_words(samples):
    return f"after {samples:,.0f} samples" if np.isfinite(samples) else "never"


def follows(names):
    def test(found):
        delays = {name: delay(found, name, before, before + after, second) for name in names}
        text = "; ".join(f"{name} {in_words(samples)}" for name, samples in delays.items())
        return bool(np.isfinite(list(delays.values())).all()), f"arrives: {text}"

    return test


def reacts_faster(found):
    at_first = delay(found, "link", 0, before, first)
    then = delay(found, "link", before, before + after, second)
    text = f"first arrival: {in_words(at_first)}; second: {in_words(then)}"
    return bool(then < at_first / 4 < np.inf), text


claims = [
    judge("The estimate follows a link from 0.1 to 0.5.", follows(["link"]), tracks),
    judge("It follows the node's parameters too.", follows(jumps), tracks),
    judge(
        "The reaction is far quicker than the first approach (our bar: four times).",
        reacts_faster,
        {method: tracks[method] for method in methods},
    ),
]
page.show_claims(*claims, gist="The estimates follow a link that changes")

# %% [markdown]
# ## Try changing
#
# Each of these shows in the table under "One fit".
#
# - `jumps = {"a": 2, "r": 4, "b": 0.4}` raises $b$, which damps the node further. The link then
#   gets only to about 0.4.
# - `rates = {"default": 0.03, "b": 0.003, "coupling": 0.0001}` slows the links tenfold. The link
#   ends well short of 0.5, and $r$ too high.
