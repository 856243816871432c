# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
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
import numpy as np
import xarray as xr

import recon
from companion import lorenz, lorenz_networks, page, plots
from companion.claims import DEFAULT, judge
from companion.lorenz_networks import MODEL, SEPARATE

page.begin()

# %% [markdown]
# ## Set-up
#
# We take the network of Fig. S1, with every link unknown. At one moment a link of the weakest kind
# grows stronger, and the node that it leads into changes its parameters. An estimate *arrives* when
# it enters a band around the truth for good; the band is `tolerance` times the size of its jump.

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
# ## The run
#
# Of the weakest links we change the one into the node with the least input, which is the furthest
# from falling quiet (see Fig. 5). The stronger link damps it, so we raise $r$ and lower $b$, which
# keeps it chaotic. The second part of the run starts where the first ends.

# %%
old = lorenz_networks.small_network(nodes, degree, weights, before, noise, seed)
weakest = np.argwhere(old.coupling == old.coupling[old.coupling > 0].min())
target, source = min(weakest, key=lambda link: old.coupling[link[0]].sum())

coupling = old.coupling.copy()
coupling[target, source] = new_weight
changed = np.arange(nodes) == target
parameters = {name: values + jumps[name] * changed for name, values in old.parameters.items()}
later = recon.simulate(
    MODEL,
    np.arange(before - 1, before + after) * lorenz.TIME_STEP,
    parameters=parameters,
    initial=old.run.isel(time=-1),
    graph=coupling,
    process_noise=noise,
    seed=[seed, 1],
    progress=False,
)
stream = xr.concat([old.run[["x"]], later[["x"]].isel(time=slice(1, None))], "time")


def watched(coupling, parameters):
    """The four numbers that change."""
    node = {name: float(parameters[name][target]) for name in jumps}
    return {"link": float(coupling[target, source]), **node}


first, second = watched(old.coupling, old.parameters), watched(coupling, parameters)

# %% [markdown]
# No tracker is told that anything changes. After each chunk we note its estimates.


# %%
def track(method):
    tracker, rows = recon.Tracker(MODEL, method=method), []
    starts = np.arange(0 if method else max(before - default_before, 0), before + after, chunk)
    for start in starts:
        fit = tracker.update(stream.isel(time=slice(start, start + chunk)))
        rows.append(xr.Dataset(watched(fit.coupling, fit.parameters)))
    return xr.concat(rows, "sample").assign_coords(sample=starts + chunk)


methods = lorenz_networks.flows(
    alpha, gamma, separate_alpha, rates, initial_coupling=initial_coupling
)
tracks = {name: track(method) for name, method in (methods | lorenz.DEFAULT_FIT).items()}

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
shared_axes.set(ylim=(-6, 6))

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
page.show_claims(*claims)

# %% [markdown]
# ## Try changing
#
# - `jumps = {"a": 2, "r": 4, "b": 0.4}` lets the node fall quiet, and the flow stalls halfway.
# - `rates` with a higher `"coupling"` follows the link sooner, and jitters more.
# - `chunk = 100` shows the default tracker's reaction in finer steps.
