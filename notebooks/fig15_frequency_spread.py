# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 15: accuracy against the spread of frequencies
#
# A link shows itself as its two oscillators slide past each other. When their frequencies are
# close they slide slowly, or lock, and the link's pull looks like a shift of frequency. How wide
# must the range of frequencies be for the network of [Fig. 11](fig11_hidden_oscillators.py) to be
# read?

# %%
import networkx as nx
import numpy as np

import recon
from companion import oscillators, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge
from companion.oscillators import MEASURES

page.begin()

# %% tags=["parameters"]
spreads = [1.0, 3.0, 10.0, 20.0]  # mu
realisations = 2
nodes = 32
hidden = 4
degree = 4
strength = 1.0  # K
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
# with each $\omega_i$ drawn from $[0, \mu]$. As in Fig. 11, the graph is random and connected, and
# the hidden nodes come last and are not neighbours. A realisation keeps its graph and its first
# phases at every $\mu$, and its frequencies are only stretched.

# %%
model = recon.Model(
    {"theta": "omega"}, {"omega": 1}, coupling={"theta": "sin(theta_j - theta)"}, angles=["theta"]
)
weight = strength / nodes


def record(spread, realisation):
    rng = np.random.default_rng([seed, realisation])
    for _ in range(10_000):
        graph = nx.gnm_random_graph(nodes, round(nodes * degree / 2), int(rng.integers(2**31)))
        apart = nx.maximal_independent_set(graph, seed=int(rng.integers(2**31)))[:hidden]
        if len(apart) == hidden and nx.is_connected(graph):
            break
    else:
        raise ValueError(f"found no connected graph with {hidden} nodes apart")
    order = [node for node in graph if node not in apart] + apart
    coupling = weight * nx.to_numpy_array(graph, order)
    run = recon.simulate(
        model,
        np.arange(samples) * time_step,
        parameters={"omega": rng.uniform(0, spread, nodes)},
        initial={"theta": rng.uniform(0, 2 * np.pi, nodes)},
        graph=coupling,
        progress=False,
    )
    return coupling, run, run.isel(node=slice(nodes - hidden))


# %% [markdown]
# ## One fit
#
# We run the paper's flow (see [the method](the_method.py)) from $\omega_i = 1$ and $a_{ij} = 0.5$,
# with the printed $2\gamma$. At $\mu = 10$ the paper reports an accuracy of over 95%.

# %%
flow = recon.GradientFlow(alpha, 2 * gamma, initial_coupling=weight / 2, sensitivities="exact")
network = {"hidden_nodes": hidden, "symmetric": True, "progress": False}

coupling, run, data = record(spread=10, realisation=0)
fit = recon.fit(model, data, method=flow, **network)
print(f"mean order parameter: {recon.metrics.order_parameter(run['theta']).mean():.2f}")
print(f"links found within 10%: {recon.metrics.accuracy(fit, coupling):.0%}")
print(f"by the paper's formula: {recon.metrics.paper_accuracy(fit, coupling):.0%}")

# %% [markdown]
# ## The sweep
#
# Beside that flow we repeat two fits of Fig. 11: the default one, and the flow with the most help.
# The measures of accuracy are those of [Fig. 12](fig12_hidden_share.py). Every fit counts,
# converged or not.


# %%
def experiment(spread, realisation):
    coupling, run, data = record(spread, realisation)
    fits = {AS_PRINTED: recon.fit(model, data, method=flow, **network)}
    fits |= oscillators.helped_and_default(
        model, data, default_samples, alpha, tuning, weight, **network
    )
    return oscillators.accuracies(fits, coupling, hidden).assign(
        order=recon.metrics.order_parameter(run["theta"]).mean(),
        converged=float(fits[DEFAULT].converged),
    )


swept = recon.sweep(
    experiment, spread=sorted(spreads), realisation=range(realisations), progress=False
)
scores = swept.fillna(0)  # a run that raised an error scores nothing

# %% [markdown]
# ## The figure

# %%
PAPER_LEVEL, PAPER_SPREAD = 95, 10
figure, grid = plots.panels(1, len(MEASURES))
titles = ["all links, within 10%", "hidden links, within 10%", "all links, printed formula"]
for axes, measure, title in zip(grid[0], MEASURES, titles, strict=True):
    oscillators.plot_accuracies(axes, scores["spread"], scores[measure], PAPER_LEVEL)
    axes.set(title=title, xlabel=r"spread of frequencies $\mu$", xticks=spreads)

order = swept["order"].mean("realisation")
page.show_figure(
    plots.finish(figure),
    f"{nodes} oscillators, {hidden} of them hidden; B scores those nodes' links alone. Lines are "
    f"means over {realisations} networks, and bands span them. The mean order parameter lies "
    f"between {float(order.min()):.2f} and {float(order.max()):.2f}. "
    f"{oscillators.describe(samples, time_step, default_samples, tuning)} "
    f"{oscillators.verdicts(scores, PAPER_LEVEL)}",
)

# %% [markdown]
# ## What it shows
#
# A wider spread helps, although the low order parameter shows that the network as a whole is never
# in synchrony. What counts is how often each pair slides through a full turn within the record. So
# the place where a curve rises belongs to this length of record, and not to the network alone.


# %%
def means(measure, method):
    return scores[measure].sel(variant=method).mean("realisation")


def listed(values):
    pairs = zip(values.values, values["spread"].values, strict=True)
    return ", ".join(f"{value:.0f}% at μ = {spread:g}" for value, spread in pairs)


def rises(method):
    narrow = means("strict", method).sel(spread=slice(PAPER_SPREAD))
    if narrow.size < 2:
        return None, "too few such spreads were run"
    return bool(narrow[-1] > narrow[0] + 10), listed(narrow)


def stays_high(measure):
    def test(method):
        wide = means(measure, method).sel(spread=slice(PAPER_SPREAD, None))
        if not wide.size:
            return None, "no such spread was run"
        return bool(wide.min() > PAPER_LEVEL), listed(wide)

    return test


each = {method: method for method in scores["variant"].values.tolist()}
claims = [
    judge("Accuracy rises markedly up to μ = 10 (our bar: 10 points, strict).", rises, each),
    *(judge(f"From μ = 10 on it is above 95% ({m}).", stays_high(m), each) for m in MEASURES),
]
page.show_claims(*claims, gist="Accuracy passes 95% once frequencies spread over 10", lead=1)

# %% [markdown]
# ## Try changing
#
# These need only the cells down to "One fit".
#
# - `record(spread=1, realisation=0)`: almost no link is found, though the order parameter is as low
#   as before.
# - The same with `strength = 30` brings real synchrony, with an order parameter near 1, and again
#   almost no link. [Fig. 16](fig16_synchrony.py) looks at that.
# - `gamma = 0.1` at $\mu = 10$ finds far more links, as the estimates jitter less. It still falls
#   short of 95%.
