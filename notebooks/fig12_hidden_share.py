# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 12: how many nodes can be hidden?
#
# [Fig. 11](fig11_hidden_oscillators.py) hides one oscillator in eight. Each further one takes away
# a record and adds a row of unknowns. At what share does the reconstruction give way, and does that
# depend on the size?

# %%
import networkx as nx
import numpy as np
import xarray as xr

import recon
from companion import oscillators, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge, score
from companion.oscillators import MEASURES

page.begin()

# %% tags=["parameters"]
sizes = [20, 64]
shares = [0.05, 0.15, 0.4]  # each is rounded down to whole nodes, and at least one
most_hidden = 16  # points with more hidden nodes are left out, to save time
realisations = 10
degree = 4
strength = 1.0  # K
spread = 20.0  # frequencies are drawn from [0, spread]
samples = 5_000
time_step = 0.04
default_samples = 1_000  # the default fit sees only these
alpha = 5.0
gamma = 0.5
tuning = {"omega": 2.0, "coupling": 0.3, "correction": 10.0, "beta": 0.3}  # as in Fig. 11
seed = 0

# %% [markdown]
# ## The model and the data
#
# The $N$ phases obey
#
# $$
# \dot\theta_i = \omega_i + \sum_j w_{ij}\sin(\theta_j - \theta_i),
# \qquad w_{ij} = \frac{K}{N}a_{ij},
# $$
#
# where $a_{ij}$ is 1 for a link and 0 otherwise. `record` draws a connected random graph in which
# no two hidden nodes are neighbours, numbers those last, and returns the phases of the others.

# %%
model = recon.Model(
    {"theta": "omega"}, {"omega": 1}, coupling={"theta": "sin(theta_j - theta)"}, angles=["theta"]
)


def record(rng, nodes, hidden):
    for _ in range(10_000):
        graph = nx.gnm_random_graph(nodes, round(nodes * degree / 2), int(rng.integers(2**31)))
        apart = nx.maximal_independent_set(graph, seed=int(rng.integers(2**31)))[:hidden]
        if len(apart) == hidden and nx.is_connected(graph):
            break
    else:
        raise ValueError(f"found no connected graph with {hidden} nodes apart")
    order = [node for node in graph if node not in apart] + apart
    coupling = strength / nodes * nx.to_numpy_array(graph, order)
    run = recon.simulate(
        model,
        np.arange(samples) * time_step,
        parameters={"omega": rng.uniform(0, spread, nodes)},
        initial={"theta": rng.uniform(0, 2 * np.pi, nodes)},
        graph=coupling,
        progress=False,
    )
    return coupling, run.isel(node=slice(nodes - hidden))


# %% [markdown]
# ## One fit
#
# The paper's flow (see [the method](the_method.py)) starts from $\omega_i = 1$ and $a_{ij} = 0.5$
# for every pair. Its printed update is `GradientFlow` with $2\gamma$. We try it on one network.


# %%
def paper_fit(data, nodes, hidden):
    start = 0.5 * strength / nodes
    flow = recon.GradientFlow(alpha, 2 * gamma, initial_coupling=start, sensitivities="exact")
    return recon.fit(model, data, method=flow, hidden_nodes=hidden, symmetric=True, progress=False)


nodes, hidden = 20, 3
coupling, data = record(np.random.default_rng(seed), nodes, hidden)
fit = paper_fit(data, nodes, hidden)
easy = np.count_nonzero(coupling[:-hidden, :-hidden]) / np.count_nonzero(coupling)
print(f"links between measured nodes: {easy:.0%}")
print(f"links found within 10%: {recon.metrics.accuracy(fit, coupling):.0%}")
print(f"by the paper's formula: {recon.metrics.paper_accuracy(fit, coupling):.0%}")

# %% [markdown]
# The *strict* accuracy is the share of real links found within 10%. Links between measured nodes
# are easy and make up most of it, so we also score the hidden nodes' links alone. The paper's
# *printed formula* passes a link that is off by 90%. The start is closer than that, so a flow that
# never moved would get full marks from it.
#
# ## The sweep
#
# Every realisation has its own graph and frequencies, and counts whether or not its fits converged.
# Beside the paper's flow we repeat two fits of Fig. 11: the default one, and the flow with the most
# help. This cell takes over ten minutes on one core, nearly all of them for the large network.


# %%
def count(nodes, share):
    return max(1, int(nodes * share + 1e-9))


def experiment(nodes, share, realisation):
    hidden = count(nodes, share)
    rng = np.random.default_rng([seed, nodes, hidden, realisation])
    coupling, data = record(rng, nodes, hidden)
    fits = {AS_PRINTED: paper_fit(data, nodes, hidden)} | oscillators.helped_and_default(
        model, data, default_samples, alpha, tuning, strength / nodes, hidden_nodes=hidden
    )
    return oscillators.accuracies(fits, coupling, hidden).assign(
        converged=float(fits[DEFAULT].converged),
        diverged=float("diverged" in fits[AS_PRINTED].message),
    )


sizes, sweeps = sorted(sizes), []
for nodes in sizes:
    chosen = [share for share in sorted(shares) if count(nodes, share) <= most_hidden]
    points = recon.sweep(
        experiment, nodes=[nodes], share=chosen, realisation=range(realisations), progress=False
    )
    sweeps.append(points.fillna(0))  # a run that raised an error scores nothing
swept = xr.concat(sweeps, "nodes", join="outer")

# %% [markdown]
# ## The figure

# %%
PAPER_LEVEL, PAPER_SHARE = 90, 0.15
figure, grid = plots.panels(2, len(sizes))
for column, nodes in zip(grid.T, sizes, strict=True):
    own = swept[MEASURES].sel(nodes=nodes).dropna("share")
    across = [100 * count(nodes, share) / nodes for share in own["share"].values]
    titles = ["all links", "hidden links"]
    for axes, measure, title in zip(column, MEASURES, titles, strict=False):
        oscillators.plot_accuracies(axes, across, own[measure], PAPER_LEVEL)
        axes.set(title=f"N = {nodes}, {title}", xlabel="hidden nodes (%)")
        axes.set(xlim=(0, max(across) + 3), ylabel="links within 10% (%)")
# One horizontal scale for all panels, so that their slopes compare.
grid[0, 0].get_gridspec().set_width_ratios([axes.get_xlim()[1] for axes in grid[0]])

diverged = " and ".join(
    f"{runs.sum():.0f} of {int(runs.count())} runs at N = {int(runs['nodes'])}"
    for runs in swept["diverged"].transpose("nodes", ...)
)
page.show_figure(
    plots.finish(figure),
    "The share of real links found within 10% (top), and the same for the hidden nodes' links "
    f"(bottom). Lines are means over {realisations} networks, and bands span them. As printed, the "
    f"flow diverges in {diverged}. "
    f"{oscillators.describe(samples, time_step, default_samples, tuning)} "
    f"{oscillators.verdicts(swept, PAPER_LEVEL)}",
)

# %% [markdown]
# ## What it shows
#
# In the small network the flow as printed loses accuracy as the share grows, for a plain reason: it
# gets next to none of the hidden nodes' links, and there are ever more of them. The bottom row is
# the real test. In the large network it diverges: each node's residual drives a candidate link from
# every other node, so a rate that suits 20 nodes is too high for 64.
#
# With help, the flow passes 90% at both sizes, but in the large network only thanks to the easy
# links. There the default fit now and then fails too, and says so. The flow that starts from its
# frequencies can fail with it, and a single such network makes the wide bands in D.
#
# To ask whether accuracy falls faster in a larger network, we compare the shares that were run at
# every size, and ask for a difference of more than two standard errors.


# %%
def means(measure, method):
    return swept[measure].sel(variant=method).mean("realisation")


def listed(values):
    return ", ".join(f"{value:.0f}%" for value in values.values)


def holds_up_to(measure):
    def test(method):
        worst = means(measure, method).where(swept["share"] <= PAPER_SHARE).min("share")
        if worst.isnull().any():
            return None, "no such share was run"
        return bool(worst.min() > PAPER_LEVEL), f"at worst {listed(worst)} at N = {sizes}"

    return test


def falls_faster(method):
    strict = swept["strict"].sel(variant=method).dropna("share")
    if min(strict.sizes.values()) < 2:
        return None, "this needs two sizes, two shares and two realisations"
    falls = strict.isel(share=0) - strict.isel(share=-1)
    fall = falls.mean("realisation").values
    error = falls.std("realisation", ddof=1).values / np.sqrt(realisations)
    holds = (fall > 0).all() and (np.diff(fall) > 2 * np.hypot(error[1:], error[:-1])).all()
    text = ", ".join(f"{value:.1f} ± {bar:.1f}" for value, bar in zip(fall, error, strict=True))
    first, last = strict["share"].values[[0, -1]]
    return bool(holds), f"from {first:.0%} to {last:.0%}, falls by {text} points at N = {sizes}"


FEW = "With up to 15% hidden, accuracy is above 90% at every size"
each = {method: method for method in swept["variant"].values.tolist()}
default = means("strict", DEFAULT)
reach = 100 * swept["share"].where(default.notnull()).max("share")
claims = [
    *(judge(f"{FEW} ({measure}).", holds_up_to(measure), each) for measure in MEASURES),
    judge(
        "Accuracy falls with the hidden share, and faster in a larger network (strict).",
        falls_faster,
        {method: method for method in each if method != DEFAULT},
    ),
    score(
        "Beyond the paper: above 90% at every share that was run (strict).",
        (
            bool(default.min() > PAPER_LEVEL),
            f"at worst {listed(default.min('share'))} at N = {sizes}, "
            f"with up to {listed(reach)} hidden",
        ),
    ),
]
page.show_claims(*claims, gist="Accuracy stays above 90% with up to 15% of nodes hidden", lead=0)

# %% [markdown]
# ## Try changing
#
# These need only the cell under "One fit".
#
# - `nodes, hidden = 20, 8`: the accuracy falls with the share of links between measured nodes, and
#   stays below it.
# - `nodes, hidden = 64, 9`: the flow diverges, as `fit.message` says, and no link is found.
# - `gamma = 0.1` on that network: the flow holds, and finds most links between measured nodes.
