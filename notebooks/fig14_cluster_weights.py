# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 14: weights and frequencies in the hidden cluster
#
# [Fig. 13](fig13_hidden_cluster.py) asks only whether a link is there. This is the same experiment,
# read more closely: how near do the weights come, and do the hidden frequencies settle?

# %%
import networkx as nx
import numpy as np

import recon
from companion import oscillators, page, plots
from companion.claims import AS_PRINTED, judge
from companion.oscillators import TUNED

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
link_tolerance = 0.1  # as a share of a link's weight
frequency_tolerance = 0.03
seed = 0

# %% [markdown]
# ## The model and the data
#
# Each measured oscillator hangs on one node of a hidden cluster, whose own links are $C$. With the
# measured nodes numbered first, and `weight` as $w_0$,
#
# $$
# \dot\theta_i = \omega_i + \sum_j w_{ij}\sin(\theta_j - \theta_i),
# \qquad w = w_0 \begin{pmatrix} 0 & I \\ I & C \end{pmatrix}.
# $$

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
# The candidates are the links to the measured nodes and every pair inside the cluster. We run the
# paper's flow (see [the method](the_method.py)) from its own start, with the printed $2\gamma$.
# A hidden oscillator turned by half a turn, with its links negated, gives the same data:
# `match_hidden` settles that sign after the fit.

# %%
candidates = np.block([[0 * one, one], [one, 1 - one]])
network = {"graph": candidates, "hidden_nodes": hidden, "symmetric": True, "progress": False}
flow = recon.GradientFlow(alpha, 2 * gamma, initial_coupling=weight / 2, sensitivities="exact")
fit = recon.metrics.match_hidden(recon.fit(model, data, method=flow, **network), coupling)

print("first hidden frequencies, true: ", omega[hidden:][:4].round(2))
print("first hidden frequencies, found:", fit.parameters["omega"].values[hidden:][:4].round(2))
print(f"links found within 10%: {recon.metrics.accuracy(fit, coupling):.0%}")

# %% [markdown]
# ## Two more fits
#
# As in [Fig. 11](fig11_hidden_oscillators.py) we add the default fit, and a flow that gets its
# frequencies and separate rates.

# %%
others = oscillators.helped_and_default(
    model, data, default_samples, alpha, tuning, weight, **network
)
fits = {AS_PRINTED: fit} | oscillators.matched(others, coupling)

# %% [markdown]
# ## The figure

# %%
inside = np.pad(1 - one, (hidden, 0)) > 0
figure, grid = plots.panels(2, 2)
oscillators.plot_frequencies(grid[0, 0], fit, omega, slice(hidden, hidden + 4), AS_PRINTED)
for method in fits:
    errors = abs(fits[method].parameters["omega"] - omega)
    grid[0, 1].semilogy(omega[hidden:], errors[hidden:], **oscillators.style(method))
grid[0, 1].set(title="all hidden frequencies", xlabel=r"true $\omega$", ylabel="absolute error")
grid[0, 1].margins(x=0.04)
oscillators.plot_link_history(grid[1, 0], fits[TUNED], coupling, inside, TUNED)
oscillators.plot_links(grid[1, 1], fits, coupling, inside)
grid[1, 1].set(title="final estimates")

page.show_figure(
    plots.finish(figure),
    f"The cluster of Fig. 13, with {hidden} hidden oscillators. A follows the first four. C and D "
    "show the pairs inside the cluster; in C, non-links are grey. "
    f"{oscillators.describe(samples, time_step, default_samples, tuning)}",
)

# %% [markdown]
# ## What it shows
#
# As printed, the flow leaves the hidden frequencies far from the truth, and without them the inner
# links mean nothing. Given the frequencies, it still does not bring the inner weights home within
# this record. That flow starts within the tolerance on frequencies, so it is not scored on them.
# The default fit gets both from a part of the record. Links that appear to start below zero belong
# to a node that was turned after the fit.
#
# The paper gives no tolerance here. We ask for every pair inside the cluster to be right within a
# tenth of a link's weight, and for frequencies as good as those it reports for Fig. 11.

# %%
claims = [
    judge(
        "Inner weights come out near 0.5 for real links, and near 0 for the rest.",
        lambda fit: oscillators.finds_the_weights(fit, coupling, inside, link_tolerance),
        fits,
    ),
    judge(
        "The frequencies of the hidden nodes converge to the true ones.",
        lambda fit: oscillators.finds_the_frequencies(fit, omega, hidden, frequency_tolerance),
        {method: fit for method, fit in fits.items() if method != TUNED},
    ),
]
page.show_claims(*claims, gist="Weights inside the hidden cluster come out right", lead=0)

# %% [markdown]
# ## Try changing
#
# - `hidden = 4`, `degree = 2` and `samples = 80_000` give the flows a small cluster and a long
#   record. With help, every inner weight arrives. As printed, the frequencies stay near 1.
# - `spread = 2` puts every frequency near the starting guess. In "One fit" the estimates stay
#   bunched near 1, and still no link is found.
