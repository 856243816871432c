# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Beyond the paper: large networks with every link unknown
#
# With no map of the network there are $N(N-1)$ links to find from $N$ series, and the paper puts
# the limit of that approach at about twenty nodes. Is the limit in the data or in the method? We
# grow the network, keep the length of the record, and ask each method for the graph.

# %%
import time
import warnings

import networkx as nx
import numpy as np

import recon
from companion import lorenz, lorenz_networks, networks, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge, score
from companion.lorenz_networks import SEPARATE

page.begin()

# %% tags=["parameters"]
sizes = [10, 20, 40, 100, 300, 1000]
largest_printed = 10  # the flow as printed runs up to this size
largest_separate = 40  # and the flow with separate rates up to this
degree = 2
weights = [0.05, 0.2]  # the range of a link's weight
noise = 0.01  # D
alpha = 3.0  # the paper's decay rate
gamma = 0.01  # and its learning rate
separate_alpha = 5.0
rates = {"default": 0.03, "b": 0.003, "coupling": 0.001}
samples = 20_000  # 0.01 time units apart
passes = 7
link_tolerance = 0.01  # on the median error of the real links
f1_bar = 0.9
runs = 1  # networks of each size
seed = 0

# %% [markdown]
# ## The model
#
# The nodes are those of [Fig. 5](fig05_unknown_links.py), measured in $x$ and coupled through $y$.
# One model serves every size.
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
# The networks are random, and as sparse as the sparser one of Fig. 5, so that few nodes are quiet
# and size is what varies. No link is so weak that finding it would be luck.


# %%
def record(nodes, draw):
    rng = np.random.default_rng([seed, nodes, draw])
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


# %% [markdown]
# ## One fit
#
# Here is the smallest network under the paper's scheme (see [the method](the_method.py)), with
# the separate rates of Fig. 5 and several `passes` over the record. `fit.graph()` keeps the links
# that stand out from their own jitter. Precision is the share of those that are real, and recall
# the share of the real ones that are among them.

# %%
coupling, true, run = record(min(sizes), 0)
flow = recon.GradientFlow(alpha=separate_alpha, gamma=rates, passes=passes)
fit = recon.fit(model, run[["x"]], method=flow, progress=False)

precision, recall = recon.metrics.precision_recall(fit.graph(), coupling)
error = np.median(abs(fit.coupling.values - coupling)[coupling > 0])
print(f"precision {precision:.2f}, recall {recall:.2f}, median error of real links {error:.4f}")

# %% [markdown]
# ## Every size
#
# `recon.sweep` calls one function over a grid and gathers the results. F1, the harmonic mean of
# precision and recall, is 1 only if no link is missed and none invented. Errors are taken over the
# real links: in a large sparse network, guessing zero everywhere would get most entries right. A
# flow's work grows as $N^2$ at every one of its many steps, so we stop each at a size that keeps
# this notebook short. Each fit's processor time is noted too, for the default fit after a small
# one that leaves nothing to compile. The thousand nodes need about 3 GB.

# %%
methods = lorenz.both_updates(alpha, gamma, passes=passes) | {SEPARATE: flow, DEFAULT: None}
largest = {AS_PRINTED: largest_printed, SEPARATE: largest_separate, DEFAULT: max(sizes)}


def recover(solver, nodes, run):
    if nodes > largest[solver]:
        return {}
    truth = networks.Network(*record(nodes, run))
    if solver == DEFAULT:
        small = truth.run[["x"]].isel(node=slice(60), time=slice(1000))
        with warnings.catch_warnings(action="ignore"):
            recon.fit(model, small, progress=False)
    began = time.process_time()
    found = recon.fit(model, truth.run[["x"]], method=methods[solver], progress=False)
    seconds = time.process_time() - began
    errors = lorenz_networks.link_errors(found, truth, truth.coupling > 0)
    return {
        "f1": networks.f1(found, truth),
        "error": np.median(np.concatenate(list(errors.values()))),
        "quiet_error": np.median(errors["quiet"]) if errors["quiet"].size else np.nan,
        "quiet": lorenz_networks.quiet(truth).sum(),
        "seconds": seconds,
    }


results = recon.sweep(recover, solver=list(largest), nodes=sizes, run=range(runs), progress=False)
assert not (results["failure"] != "").any(), results["failure"].values
results.drop_vars("failure").mean("run").to_dataframe().dropna(how="all").round(4)

# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(2, 2)
shown = {
    "f1": ("the graph", "F1"),
    "error": ("all real links", "median absolute error"),
    "quiet_error": ("real links into quiet nodes", "median absolute error"),
    "seconds": ("the cost", "processor time (s)"),
}
for axes, (name, (title, label)) in zip(grid.flat, shown.items(), strict=True):
    for method in largest:
        found = results[name].sel(solver=method)
        style = networks.method_style(list(methods).index(method)) | {"markersize": 5}
        axes.plot(np.repeat(sizes, runs), found.values.ravel(), label=method, **style)
        axes.plot(sizes, found.mean("run"), color=style["color"])
    axes.axvline(20, label="the paper's limit", **plots.TRUE_LINE)
    axes.set(title=title, xlabel="nodes", ylabel=label, xscale="log", xmargin=0.05)
    axes.set_xticks(sizes, sizes)
    axes.set_xticks([], minor=True)
grid[0, 0].set(ylim=(0, 1.05))
grid[0, 1].set(yscale="log")
grid[1, 0].set(yscale="log", ylim=grid[0, 1].get_ylim())
per_node = results["seconds"].sel(solver=DEFAULT, nodes=min(sizes)).mean().item() / min(sizes)
grid[1, 1].plot(sizes, per_node * np.array(sizes), ":", color="0.4", label="in proportion")
grid[1, 1].set(yscale="log")

quiet = results["quiet"].sel(solver=DEFAULT).mean("run").values
page.show_figure(
    plots.finish(figure),
    f"Recovery with every link unknown, from {samples:,} samples of x; the flows make {passes} "
    f"passes. One mark per network, {runs} of each size, with "
    f"{', '.join(f'{count:g}' for count in quiet)} quiet nodes. "
    f"{lorenz_networks.describe(separate_alpha, rates)} A flow's marks end where we stopped "
    "running it.",
)

# %% [markdown]
# ## What it shows
#
# The limit is not in the data. Each node's series has to fix only the links into that node, and
# chaos keeps the possible sources unlike one another, so the default fit holds its accuracy as the
# network grows. Its work grows hardly faster than the nodes, though the candidates grow as their
# square: one matrix product scores them all, and only a few are tested by the filter. What also
# grows is the number of quiet nodes (see Fig. 5), which hurt the flow far more than the default
# fit. On these sparse graphs even the flow, given separate rates, gets past the paper's limit.


# %%
def works(chosen):
    def test(method):
        found = results.sel(solver=method, nodes=[n for n in chosen if n <= largest[method]])
        f1, error = (found[name].mean("run").values for name in ("f1", "error"))
        rows = zip(found["nodes"].values, f1, error, strict=True)
        text = "; ".join(f"N = {n}: F1 {a:.2f}, error {b:.2g}" for n, a, b in rows)
        holds = bool((f1 >= f1_bar).all() and (error <= link_tolerance).all())
        return (holds, text) if len(f1) else (None, "not run")

    return test


def fails(method):
    holds, text = works([n for n in sizes if n > 20])(method)
    return holds if holds is None else not holds, text


bar = f"F1 ≥ {f1_bar:g}, and a median error of the real links within {link_tolerance:g}"
claims = [
    judge(
        f"With every link unknown, the scheme works up to about 20 nodes (our bar: {bar}).",
        works([n for n in sizes if n <= 20]),
        {method: method for method in largest},
    ),
    judge("On larger networks it fails.", fails, {SEPARATE: SEPARATE}),
    score(
        "Beyond the paper: the same bar on larger networks.",
        works([n for n in sizes if n > 20])(DEFAULT),
    ),
]
page.show_claims(*claims, gist="With every link unknown, it fails past about 20 nodes", lead=1)

# %% [markdown]
# ## Try changing
#
# - `degree = 4` with `sizes = [20]` damps the nodes more. In "One fit" the precision falls below a
#   half, and the error grows more than tenfold: density stops the flow sooner than size does.
# - `passes = 2` stops the flow early. Even on ten nodes it then misses links, and invents others.
