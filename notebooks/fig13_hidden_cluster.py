# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 13: the shape of a hidden cluster
#
# In [Fig. 11](fig11_hidden_oscillators.py) every link had a measured node at one end or both. Here
# a whole cluster is hidden, and each of its oscillators has a single measured neighbour. A link
# inside the cluster touches nothing that we record. Can we still draw it?

# %%
import networkx as nx
import numpy as np

import recon
from companion import oscillators, page, plots
from companion.claims import AS_PRINTED, judge

page.begin()

# %% tags=["parameters"]
hidden = 20
degree = 4  # within the cluster
weight = 0.5
spread = 20.0  # frequencies are drawn from [0, spread]
samples = 8_000
time_step = 0.04
default_samples = 2_000  # the default fit sees only these
alpha = 5.0
gamma = 0.5
tuning = {"omega": 2.0, "coupling": 8.0, "correction": 30.0, "beta": 0.1}  # found by trial
seed = 0

# %% [markdown]
# ## The model and the data
#
# With the measured nodes numbered first, the phases and their couplings are
#
# $$
# \dot\theta_i = \omega_i + \sum_j w_{ij}\sin(\theta_j - \theta_i),
# \qquad w = w_0 \begin{pmatrix} 0 & I \\ I & C \end{pmatrix}.
# $$
#
# The identity $I$ ties each measured node to a hidden one of its own. $C$ holds the cluster's
# links, a random graph, and $w_0$ is `weight`. Only the first half of the phases is recorded.

# %%
model = recon.Model(
    {"theta": "omega"}, {"omega": 1}, coupling={"theta": "sin(theta_j - theta)"}, angles=["theta"]
)

rng = np.random.default_rng(seed)
cluster = nx.gnm_random_graph(hidden, round(hidden * degree / 2), int(rng.integers(2**31)))
one = np.eye(hidden)
coupling = weight * np.block([[0 * one, one], [one, nx.to_numpy_array(cluster)]])
omega = rng.uniform(0, spread, 2 * hidden)
run = recon.simulate(
    model,
    np.arange(samples) * time_step,
    parameters={"omega": omega},
    initial={"theta": rng.uniform(0, 2 * np.pi, 2 * hidden)},
    graph=coupling,
    progress=False,
)
data = run.isel(node=slice(hidden))

# %% [markdown]
# ## One fit
#
# The fit knows which hidden node each measured one hangs on, but not how strongly. Inside the
# cluster every pair is a candidate. The paper's flow (see [the method](the_method.py)) starts with
# every frequency at 1 and every candidate at half weight, and its printed update is `GradientFlow`
# with $2\gamma$. We count a link as found where its estimate is more than half a real one in size.

# %%
candidates = np.block([[0 * one, one], [one, 1 - one]])
network = {"graph": candidates, "hidden_nodes": hidden, "symmetric": True, "progress": False}
flow = recon.GradientFlow(alpha, 2 * gamma, initial_coupling=weight / 2, sensitivities="exact")
fit = recon.metrics.match_hidden(recon.fit(model, data, method=flow, **network), coupling)

real, inside = coupling > 0, np.pad(np.triu(1 - one), (hidden, 0)) > 0
found = abs(fit.coupling.values) > weight / 2
print(f"inner links found: {found[inside & real].sum()} of {(inside & real).sum()}")
print(f"inner non-links taken for links: {found[inside & ~real].sum()} of {(inside & ~real).sum()}")

# %% [markdown]
# ## Two more fits
#
# As in Fig. 11 we add the default fit, and a flow that gets its frequencies and separate rates. The
# links learn at a high rate here, because an inner link reaches the data only through two weak
# steps.

# %%
others = oscillators.helped_and_default(
    model, data, default_samples, alpha, tuning, weight, **network
)
fits = {AS_PRINTED: fit} | oscillators.matched(others, coupling)

# %% [markdown]
# ## The figure

# %%
angles = 2 * np.pi * np.arange(hidden) / hidden
ring = np.column_stack([np.cos(angles), np.sin(angles)])
places = np.vstack([1.25 * ring, ring])


def draw(axes, found, title):
    for links, label, style in [
        (found & ~real, "false link", {"color": "C1", "linewidth": 0.6, "linestyle": ":"}),
        (found & real, "real link", {"color": "C0"}),
        (real & ~found, "real link, missed", plots.TRUE_LINE),
    ]:
        for pair in np.argwhere(np.triu(links)):
            axes.plot(*places[pair].T, label=label, **style)
    axes.plot(*places[:hidden].T, "s", color="black", markersize=3.5, label="measured")
    axes.plot(*places[hidden:].T, "o", color="C4", markersize=5.5, label="hidden")
    axes.set(title=title, aspect="equal", xmargin=0.05)
    axes.set_axis_off()


figure, grid = plots.panels(2, 2)
figure.set_figheight(6)
draw(grid[0, 0], real, "true")
for axes, method in zip(grid.flat[1:], fits, strict=True):
    draw(axes, oscillators.links_found(fits[method], weight), method)

page.show_figure(
    plots.finish(figure),
    f"A cluster of {hidden} hidden oscillators with {real[inside].sum()} inner links of "
    f"weight {weight:g}, and the links that each method puts above {weight / 2:g} in size. "
    f"{oscillators.describe(samples, time_step, default_samples, tuning)}",
)

# %% [markdown]
# ## What it shows
#
# A measured node's speed tells the phase of its hidden neighbour, and the wobble of that phase
# tells who pulls on it. The default fit follows this chain, since it solves for whole hidden paths
# at once. The flow has to keep every hidden phase in step while it learns, and from the paper's
# start it never gets them there. Its candidates start right on the threshold, so one that has
# hardly moved falls on either side by chance. [Fig. 14](fig14_cluster_weights.py) shows the weights
# behind these drawings.


# %%
def finds_the_graph(fit):
    found, true = oscillators.links_found(fit, weight)[inside], real[inside]
    text = f"{(found & true).sum()} of {true.sum()} links found, {(found & ~true).sum()} false"
    return bool((found == true).all()), text


claim = judge("The structure of the hidden cluster is inferred.", finds_the_graph, fits)
page.show_claims(claim, gist="The wiring of a hidden cluster of 20 is inferred")

# %% [markdown]
# ## Try changing
#
# - `hidden = 4` with `degree = 2` is a far smaller task. The flow with help now draws the cluster
#   correctly, and the flow as printed still does not.
# - `samples = 80_000` gives the flow ten times as long. In "One fit" the false links become fewer,
#   but so do the real ones.
# - `hidden = 8` makes a denser cluster, in which several frequencies lie close together. Even the
#   default fit fails there, and `fits["default fit"].message` says so.
