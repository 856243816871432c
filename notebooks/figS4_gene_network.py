# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. S4: Hill coefficients of a gene network
#
# In the Lorenz and neuron networks every unknown enters the equations linearly. Can the scheme
# also learn an exponent?

# %%
import networkx as nx
import numpy as np
import pandas as pd

import recon
from companion import networks, neurons, page, plots, scoring
from companion.claims import AS_PRINTED, DEFAULT, judge

page.begin()

# %% tags=["parameters"]
genes = 6
degree = 3
weight = 0.1
hill_values = [2.0, 3.0, 4.0]  # dealt to the genes in turn
runs = 20
samples = 30  # per run, 0.1 time units apart
alpha = 5.0
gamma = 0.5
tuned_alpha = 20.0
rates = {"a": 2.0, "coupling": 4.0, "kappa": 200.0}  # found by trial on another network
passes = 700
tolerance = 0.01  # relative, on every coefficient
link_tolerance = 0.005  # absolute, on every pair of genes
seed = 0

# %% [markdown]
# ## The model
#
# Each gene's product decays, and other genes switch its production on:
#
# $$
# \dot g_i = a_i g_i + \sum_j A_{ij} \frac{g_j^{\kappa_j}}{g_j^{\kappa_j} + 1}.
# $$
#
# The Hill coefficient $\kappa_j$ says how steeply the switch turns at $g_j = 1$. Every
# concentration $g_i$ is measured; the exponents, the rates $a_i < 0$ and all links are unknown.

# %%
model = recon.Model(
    {"g": "a*g"},
    parameters={"a": 1, "kappa": 1},  # the paper's starting guesses
    coupling={"g": "g_j^kappa_j / (g_j^kappa_j + 1)"},
)

# %% [markdown]
# ## The data
#
# The network relaxes to a fixed point, where one number per gene is all there is to see. Only the
# way there says anything about $\kappa$, so we record several short runs, free of noise, from
# starts scattered on both sides of $g = 1$. The paper gives neither the size of the network nor
# its three coefficients.

# %%
rng = np.random.default_rng(seed)
graph = nx.gnm_random_graph(genes, round(genes * degree / 2), seed=int(rng.integers(2**31)))
coupling = weight * nx.to_numpy_array(graph)
parameters = {"a": rng.uniform(-0.3, -0.1, genes), "kappa": np.resize(hill_values, genes)}
data = [
    recon.simulate(
        model,
        np.arange(samples) * 0.1,
        parameters=parameters,
        initial={"g": np.exp(rng.uniform(np.log(0.2), np.log(3), genes))},
        graph=coupling,
        progress=False,
    )
    for _ in range(runs)
]

# %% [markdown]
# ## One fit by the paper's scheme
#
# With nothing hidden, the scheme (see [the method](the_method.py)) needs only the derivatives of
# the right-hand side. Writing $h_j$ for the switch $g_j^{\kappa_j} / (g_j^{\kappa_j} + 1)$,
#
# $$
# \frac{\partial \dot g_i}{\partial A_{ij}} = h_j, \qquad
# \frac{\partial \dot g_i}{\partial \kappa_j} = A_{ij} \, h_j (1 - h_j) \ln g_j .
# $$
#
# The second is far smaller than the first, so $\kappa$ gets a much higher rate. That only works if
# the first residuals are small, so we start $a$ and $A$ at 0. We also say that genes activate one
# another, $\kappa \ge 0$ and $A \ge 0$. With no hidden state to catch up, the flow needs no pause
# between runs: `settle=0`.

# %%
activating = model.replace(bounds={"kappa": (0, None), "coupling": (0, None)})
flow = recon.GradientFlow(tuned_alpha, gamma=rates, passes=passes, settle=0, initial_coupling=0)
fit = recon.fit(activating, data, method=flow, start={"a": 0}, progress=False)

pd.DataFrame(
    [parameters["kappa"], fit.parameters["kappa"].values], index=["true κ", "estimated κ"]
).rename_axis(columns="gene").round(2)

# %% [markdown]
# ## The figure
#
# The paper starts every unknown at 1, and gives no settings for this network. For *as printed* and
# *update halved* we borrow the one rate of [Fig. 8](fig08_neuron_network.py). The default fit
# starts at 1 too, and is told that genes activate.

# %%
TUNED = "separate rates, from a = A = 0"
fits = neurons.at_one_rate(model, data, alpha, gamma, passes=passes, settle=0)
fits[TUNED] = fit
fits[DEFAULT] = recon.fit(activating, data, progress=False)
print(fits[DEFAULT].message)

# %%
truth = networks.Network(coupling, parameters, data[0])
figure, grid = plots.panels(2, 2)
(graph_axes, error_axes), history_axes = grid
networks.plot_graph(graph_axes, coupling, "the network")
graph_axes.set(xlim=(-1.3, 1.3), ylim=(-1.2, 1.2))
errors = {
    name: {
        r"$\kappa$": networks.node_errors(found, truth)[:, 1],
        "$a$": networks.node_errors(found, truth)[:, 0],
        "links": networks.link_errors(found, truth)[coupling != 0],
    }
    for name, found in fits.items()
}
networks.plot_error_strips(error_axes, errors, "final errors")
error_axes.set(xlabel="unknown")
for axes, name in zip(history_axes, [AS_PRINTED, TUNED], strict=True):
    history = fits[name].history
    axes.plot(history["step"] / 1000, history["kappa"], color=f"C{list(fits).index(name)}")
    for value in hill_values:
        axes.axhline(value, label="true", **plots.TRUE_LINE)
    axes.set(title=name, xlabel="samples used (thousands)", ylabel=r"estimate of $\kappa$")
history_axes[1].sharey(history_axes[0])
history_axes[0].autoscale(axis="y")

page.show_figure(
    plots.finish(figure),
    f"{genes} genes with all links unknown, from {runs} runs of {samples} samples, which the flows "
    f"recycle {passes:,} times. B has a mark per gene or true link, and a bar at the median. C and "
    "D follow each gene's Hill coefficient under two flows.",
)

# %% [markdown]
# ## What it shows
#
# An exponent is no obstacle in principle: the flow needs only a derivative in it. The obstacle is
# scale. One learning rate that is safe for the links leaves the exponents crawling, and the links
# take up the slack. With a rate of their own the exponents arrive, though only after the data has
# been recycled many times. The default fit rescales each unknown by itself.


# %%
def finds_exponents(fit):
    return scoring.within(networks.node_errors(fit, truth)[:, 1] / parameters["kappa"], tolerance)


def finds_links(fit):
    worst = networks.link_errors(fit, truth)[networks.all_pairs(genes)].max()
    return bool(worst <= link_tolerance), f"worst error {worst:.2g}, on weights of {weight:g}"


page.show_claims(
    judge("The Hill coefficients reach their true values.", finds_exponents, fits),
    judge("The links are found along with them.", finds_links, fits),
    gist="Exponents are learned too: a gene's Hill coefficient",
)

# %% [markdown]
# ## Try changing
#
# Each of these shows in the table of the one fit.
#
# - `"kappa": 4.0` in `rates` gives the exponents the rate of the links. All six end between 2 and
#   3, whatever their true value.
# - `runs = 1` with `samples = 600` spends the same data on one relaxation. Most of it shows the
#   fixed point, and five of the six exponents end well off.
# - `hill_values = [1.0, 4.0, 8.0]`. A steep switch shows its exponent only close to $g = 1$, so the
#   8s are still short of their value when the 1s and 4s have arrived.
