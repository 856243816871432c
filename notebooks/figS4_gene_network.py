# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. S4: Hill coefficients of a gene network
#
# So far every unknown has entered the equations linearly. In this model of gene regulation,
#
# $$\dot g_i = a_i g_i + \sum_j A_{ij} \frac{g_j^{\kappa_j}}{g_j^{\kappa_j} + 1},$$
#
# the Hill coefficients $\kappa_j$ are exponents. Every concentration $g_i$ is measured. Can the
# exponents be learned along with the decay rates $a_i$ and the unknown links $A_{ij}$?

# %%
import numpy as np

import recon
from companion import lorenz, networks, page, plots, scoring
from companion.claims import DEFAULT, judge

page.begin()

# %% [markdown]
# ## Set-up
#
# The network relaxes to a fixed point, where one number per gene is all there is to see. Only the
# way there says anything about $\kappa$, so we record several short runs, free of noise, from
# starts scattered on both sides of $g = 1$.
#
# The paper gives neither the size of the network, nor its three coefficients, nor the flow's
# settings. For *as printed* we borrow those of its neuron network.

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

# %%
rng = np.random.default_rng(seed)
model = recon.systems.gene_regulation()
coupling = weight * networks.random_graph(rng, genes, degree)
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
truth = networks.Network(coupling, parameters, data[0])

# %% [markdown]
# ## The run
#
# The paper starts every unknown at 1, and so do the first two flows and the default fit. The data
# is far less sensitive to an exponent than to a link, so the third flow gives $\kappa$ a much
# higher rate. That only works if the first residuals are small, so it also starts $a$ and $A$ at 0.
#
# The third flow and the default fit are told that genes activate one another: $\kappa \ge 0$ and
# $A \ge 0$. With no hidden state to catch up, the flows need no pause between runs.

# %%
TUNED = "separate rates, from a = A = 0"
activating = model.replace(bounds={"kappa": (0, None), "coupling": (0, None)})
options = {"passes": passes, "settle": 0}
methods = lorenz.both_updates(alpha, gamma, initial_coupling=1, **options)
fits = {name: recon.fit(model, data, method=flow, progress=False) for name, flow in methods.items()}
fits[TUNED] = recon.fit(
    activating.replace(parameters={"a": 0, "kappa": 1}),
    data,
    method=recon.GradientFlow(tuned_alpha, rates, **options),
    progress=False,
)
fits[DEFAULT] = recon.fit(activating, data, progress=False)
print(fits[DEFAULT].message)

# %% [markdown]
# ## The figure

# %%
pairs = networks.all_pairs(genes)
figure, grid = plots.panels(2, 3)
(graph_axes, data_axes, error_axes), history_axes = grid
networks.plot_graph(graph_axes, coupling, "the network")
for run in data:
    data_axes.plot(run["time"], run["g"][:, 0], color="0.4", linewidth=0.8)
data_axes.set(title="the runs of gene 0", xlabel="time", ylabel="concentration $g$")
errors = {
    name: {
        r"$\kappa$": networks.node_errors(fit, truth)[:, 1],
        "$a$": networks.node_errors(fit, truth)[:, 0],
        "links": networks.link_errors(fit, truth)[coupling != 0],
    }
    for name, fit in fits.items()
}
networks.plot_error_strips(error_axes, errors, "final errors")
for axes, (index, name) in zip(history_axes, enumerate([*methods, TUNED]), strict=True):
    history = fits[name].history
    axes.plot(history["step"] / 1000, history["kappa"], color=f"C{index}", linewidth=0.9)
    for value in hill_values:
        axes.axhline(value, label="true", **plots.TRUE_LINE)
    axes.set(title=name, xlabel="samples used (thousands)", ylabel=r"estimate of $\kappa$")
    axes.set(ylim=(0, 1.6 * max(hill_values)))

page.show_figure(
    plots.finish(figure),
    f"{genes} genes with all links unknown, from {runs} runs of {samples} samples, which the flows "
    f"recycle {passes:,} times. C has a mark per gene or true link, and a bar at the median. D to "
    "F follow each gene's Hill coefficient under the three flows; a curve that leaves a panel has "
    "turned negative.",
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
    worst = networks.link_errors(fit, truth)[pairs].max()
    return bool(worst <= link_tolerance), f"worst error {worst:.2g}, on weights of {weight:g}"


page.show_claims(
    judge("The Hill coefficients reach their true values.", finds_exponents, fits),
    judge("The links are found along with them.", finds_links, fits),
)

# %% [markdown]
# ## Try changing
#
# - `runs = 1` with `samples = 600` spends the same data on one relaxation. Read the default fit's
#   message.
# - `hill_values = [1.0, 4.0, 8.0]`: a steep switch shows its exponent only close to $g = 1$.
