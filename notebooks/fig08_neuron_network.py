# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 8: a network of neurons, from the potentials alone
#
# Each FitzHugh-Nagumo neuron has a potential $v$, which is measured, and a recovery variable $w$,
# which is not:
#
# $$\dot v_i = v_i - v_i^3 - w_i - \sum_j A_{ij} (v_j - v_i), \qquad
#   \dot w_i = a_i + b_i v_i + c_i w_i,$$
#
# with white noise on both. (The paper prints $b_i$ without $v_i$; then nothing oscillates.) Any
# neuron might act on any other. Can we find every link, and every neuron's $a$, $b$ and $c$?

# %%
import numpy as np

from companion import networks, neurons, page, plots
from companion.claims import DEFAULT, judge

page.begin()

# %% [markdown]
# ## Set-up
#
# The graph is random, with weights in [0, 1]. Links start at 1 and node parameters at 0. We take an
# error to be *of the order of* a power of ten if its median is at most three times that power.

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
# ## The run
#
# The paper's one learning rate is tried *as printed* and with the *update halved* (see Fig. 2). A
# third flow has *separate rates*, found by trial on another network: slow for the links and for
# $c$, whose gradients are large, and fast for the correction that holds $w$ on course.
# The flows keep their unknowns within `neurons.FENCE` of 0, far outside the true ranges, because
# one that runs away takes very long to overflow.

# %%
rng = np.random.default_rng(seed)
truth = neurons.record(rng, networks.random_graph(rng, nodes, degree), samples, time_step, noise)
fits = neurons.fit_from_v(truth.run, neurons.methods(alpha, gamma, rates))
for name, fit in fits.items():
    print(f"{name}: {fit.message}")

# %% [markdown]
# ## The figure

# %%
pairs, real = networks.all_pairs(nodes), truth.coupling != 0
errors = {
    name: {
        "links": networks.link_errors(fit, truth)[real],
        "absent": networks.link_errors(fit, truth)[pairs & ~real],
        **dict(zip(["$a$", "$b$", "$c$"], networks.node_errors(fit, truth).T, strict=True)),
    }
    for name, fit in fits.items()
}

figure, grid = plots.panels(3, 3)
(graph_axes, link_axes, error_axes), node_axes, (time_axes, *matrix_axes) = grid
networks.plot_graph(graph_axes, truth.coupling, "the network")
found = {name: fit.coupling.values[pairs] for name, fit in fits.items()}
networks.plot_against_truth(link_axes, truth.coupling[pairs], found, "coupling")
networks.plot_error_strips(error_axes, errors, "final errors")
error_axes.tick_params(axis="x", labelsize=8)
for axes, (key, true) in zip(node_axes, truth.parameters.items(), strict=True):
    found = {name: fit.parameters[key].values for name, fit in fits.items()}
    networks.plot_against_truth(axes, true, found, f"${key}$", margin=1)
    axes.locator_params(nbins=4)
for name, fit in fits.items():
    if name != DEFAULT:
        miss = abs(fit.history["coupling"].values - truth.coupling)[:, pairs]
        time_axes.semilogy(fit.history["step"] / 1000, np.median(miss, axis=1), linewidth=0.8)
time_axes.set(title="the flows", xlabel="samples used (thousands)", ylabel="median coupling error")
for axes, name in zip(matrix_axes, [neurons.TUNED, DEFAULT], strict=True):
    networks.plot_link_errors(axes, fits[name], truth, name)

held = networks.links_covered(fits[DEFAULT], truth)[pairs]
page.show_figure(
    plots.finish(figure),
    f"{nodes} neurons with all {pairs.sum()} links unknown, from {samples:,} samples of v taken "
    f"{time_step:g} apart. Estimates too far off for B and D to F still appear in C, where bars "
    f"mark the medians. The default fit's 95% intervals hold {held.mean():.0%} of the true "
    f"couplings, and its graph has an F1 score of {networks.f1(fits[DEFAULT], truth):.2f}.",
)

# %% [markdown]
# ## What it shows
#
# At the paper's rate the estimates run away, and only the fence holds them. With separate rates
# the links emerge, but $a$ and $c$ end biased. A likely cause: left alone, $w$ forgets an error
# only at the slow rate $|c|$, so the noise that it gathers looks to the flow like a wrong
# parameter. The default fit models that noise, and corrects $w$ from $v$ at every sample.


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
)

# %% [markdown]
# ## Try changing
#
# - `nodes = 10` with `samples = 100_000` runs much faster, and has fewer links to confuse.
# - `noise = 0.001` gives $w$ less to gather, but also shakes the neurons apart less.
