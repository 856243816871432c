# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 8: a network of neurons, from the potentials alone
#
# We record the potential of every neuron in a network, and nothing else. Any neuron might act on
# any other. Can we find every link, and every neuron's own parameters?

# %%
import networkx as nx
import numpy as np
import pandas as pd

import recon
from companion import networks, neurons, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge

page.begin()

# %% tags=["parameters"]
nodes = 25
degree = 4
noise = 0.01  # D
samples = 300_000
time_step = 0.03
alpha = 5.0  # the paper's decay rate
gamma = 0.5  # and its learning rate
rates = {"a": 0.1, "b": 0.15, "c": 0.01, "coupling": 0.03, "correction": 5.0}
link_tolerance = 0.03
node_tolerance = 0.003
seed = 0

# %% [markdown]
# ## The model
#
# A FitzHugh-Nagumo neuron has a fast potential $v$, which is measured, and a slow recovery
# variable $w$, which is hidden:
#
# $$
# \dot v_i = v_i - v_i^3 - w_i - \sum_j A_{ij} (v_j - v_i), \qquad
# \dot w_i = a_i + b_i v_i + c_i w_i
# $$
#
# Both equations also get white noise of intensity $2D$. The paper prints $b_i$ without $v_i$, but
# then nothing oscillates (see [the departures](../docs/departures.md)). In code we write one
# neuron, and the term that multiplies $A_{ij}$.

# %%
model = recon.Model(
    {"v": "v - v^3 - w", "w": "a + b*v + c*w"},
    parameters={"a": 0, "b": 0, "c": 0},  # starting guesses
    coupling={"v": "-(v_j - v)"},
)

# %% [markdown]
# ## The data
#
# The graph is random, and each direction of a link has its own weight in [0, 1]. Each neuron draws
# its parameters from the paper's ranges.

# %%
ranges = {"a": (0.3, 0.5), "b": (0.5, 0.7), "c": (-0.04, -0.03)}
rng = np.random.default_rng(seed)
graph = nx.gnm_random_graph(nodes, round(nodes * degree / 2), seed=int(rng.integers(2**31)))
coupling = nx.to_numpy_array(graph) * rng.uniform(0, 1, (nodes, nodes))
parameters = {name: rng.uniform(low, high, nodes) for name, (low, high) in ranges.items()}

run = recon.simulate(
    model,
    np.arange(samples) * time_step,
    parameters=parameters,
    initial={name: rng.uniform(-1, 1, nodes) for name in "vw"},
    graph=coupling,
    process_noise=noise,
    seed=rng,
    progress=False,
)
data = run[["v"]]  # all that a fit sees

# %% [markdown]
# ## One fit by the paper's scheme
#
# The scheme (see [the method](the_method.py)) runs a copy of each $w_i$, driven by the measured
# $v_i$ and by a correction $e_i$. It moves the unknowns so as to shrink the residual
#
# $$
# r_i = \dot v_i - \Big(v_i - v_i^3 - w_i - \sum_j A_{ij} (v_j - v_i)\Big).
# $$
#
# A link appears in $r_i$ directly, while $a_i$, $b_i$ and $c_i$ reach it only through the copy of
# $w_i$. Their gradients differ in size, so we give them *separate rates*, found by trial on
# another network. With no `graph`, every pair is a candidate link. A flow that runs away takes
# minutes to overflow, so we fence the unknowns in, far outside their true ranges.

# %%
fenced = model.replace(bounds=dict.fromkeys(["a", "b", "c", "coupling"], (-20, 20)))
flow = recon.GradientFlow(alpha, gamma=rates, initial_coupling=1)
fit = recon.fit(fenced, data, method=flow, progress=False)

# %%
pairs, real = ~np.eye(nodes, dtype=bool), coupling != 0
miss = fit.coupling.values - coupling
misses = {"true links": miss[real], "absent links": miss[pairs & ~real]}
misses |= {name: fit.parameters[name].values - true for name, true in parameters.items()}
pd.DataFrame(
    {name: [np.median(abs(miss)), np.mean(miss)] for name, miss in misses.items()},
    index=["median absolute error", "bias"],
).round(3)

# %% [markdown]
# ## The figure
#
# Beside that fit we put the paper's one rate for all unknowns, *as printed* and with the *update
# halved* (see [Fig. 2](fig02_learning_rate.py)), and the default fit, which takes no settings.

# %%
fits = neurons.at_one_rate(fenced, data, alpha, gamma)
fits[neurons.TUNED] = fit
fits[DEFAULT] = recon.fit(model, data, progress=False)

# %%
truth = networks.Network(coupling, parameters, run)
figure, grid = plots.panels(2, 3)
(graph_axes, time_axes, node_axes), link_axes = grid
look = {"node_size": 25, "node_color": "C5", "edge_color": "0.35", "width": 0.6}
nx.draw_circular(graph, ax=graph_axes, **look)
graph_axes.set(title="the network", aspect="equal")
scatters = dict(zip([AS_PRINTED, neurons.TUNED, DEFAULT], link_axes, strict=True))
for index, (name, found) in enumerate(fits.items()):
    if name != DEFAULT:
        miss = abs(found.history["coupling"].values - coupling)[:, pairs]
        time_axes.semilogy(found.history["step"] / 1000, np.median(miss, axis=1), linewidth=0.8)
    if axes := scatters.get(name):
        style = networks.method_style(index) | {"markersize": 2.5, "alpha": 0.7}
        axes.plot(coupling[pairs], found.coupling.values[pairs], **style)
        axes.plot([0, 1], [0, 1], label="true", **plots.TRUE_LINE)
        axes.set(title=name, xlabel="true link", ylabel="estimated link", xlim=(-0.05, 1.05))
link_axes[2].sharey(link_axes[1])
time_axes.set(title="the flows", xlabel="samples used (thousands)", ylabel="median link error")
errors = {
    name: dict(zip(["$a$", "$b$", "$c$"], networks.node_errors(found, truth).T, strict=True))
    for name, found in fits.items()
}
networks.plot_error_strips(node_axes, errors, "the neurons' parameters")
node_axes.set(xlabel="parameter")

held = networks.links_covered(fits[DEFAULT], truth)[pairs]
page.show_figure(
    plots.finish(figure),
    f"{nodes} neurons with all {pairs.sum()} links unknown, from {samples:,} samples of v taken "
    f"{time_step:g} apart. C has a mark per neuron and a bar at the median. D to F have a mark per "
    f"link, D on its own scale. The default fit's 95% intervals hold {held.mean():.0%} of the true "
    f"couplings, and its graph has an F1 score of {networks.f1(fits[DEFAULT], truth):.2f}.",
)

# %% [markdown]
# ## What it shows
#
# At the paper's rate the estimates run away, and only the fence holds them. With separate rates
# the links emerge, but $a$ and $c$ end biased. A likely cause: left alone, $w$ forgets an error
# only at the slow rate $|c|$, so the noise that it gathers looks to the flow like a wrong
# parameter. The default fit models that noise, and corrects $w$ from $v$ at every sample.
#
# We take an error to be *of the order of* a power of ten if its median is at most three times that
# power.


# %%
def finds_links(fit):
    miss = networks.link_errors(fit, truth)
    present, absent = np.median(miss[real]), np.median(miss[pairs & ~real])
    text = f"median error {present:.2g} on true links, {absent:.2g} on absent ones"
    return bool(max(present, absent) <= link_tolerance), text


def finds_nodes(fit):
    medians = np.median(networks.node_errors(fit, truth), axis=0)
    text = ", ".join(f"{m:.2g} in {key}" for key, m in zip(truth.parameters, medians, strict=True))
    return bool(medians.max() <= node_tolerance), f"median error {text}"


page.show_claims(
    judge("Coupling errors are of the order of 0.01.", finds_links, fits),
    judge("Errors in the node parameters are of the order of 0.001.", finds_nodes, fits),
    gist=f"Every link of {nodes} neurons follows from v alone",
)

# %% [markdown]
# ## Try changing
#
# Each of these shows in the table of the one fit.
#
# - `noise = 0.0`. The median errors fall to about 0.001, in the links and the neurons' parameters
#   alike: it is the noise that keeps this flow from the paper's accuracy.
# - `gamma=2 * gamma` in place of `gamma=rates` is the paper's update. The errors grow larger than
#   any true weight.
# - `samples = 30_000` is quick, but stops the flow on its way down in panel B. The links' errors
#   are several times larger.
