# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 16: synchrony hides the links
#
# Once oscillators lock, their phase differences stop changing. Each measured node then gives one
# number, its speed, for all its unknowns, and many networks explain the record equally well. What
# does a fit report then, and how much disorder does it need?

# %%
import numpy as np

import recon
from companion import lorenz, networks, oscillators, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge, score

page.begin()

# %% tags=["parameters"]
links = [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2], [0, 4], [1, 4], [1, 5], [2, 5], [3, 5]]
hidden = 2
strength = 3.0  # K
spreads = [1.0, 2.0, 3.0, 5.0, 10.0, 20.0, 30.0]  # mu; the first and last are shown in full
realisations = 2
samples = 10_000
transient = 2_000  # further samples, left out at the start
time_step = 0.02
default_samples = 2_000  # the default fit sees only these
alpha = 5.0
gamma = 0.5
tuning = {"omega": 2.0, "coupling": 0.3, "correction": 10.0, "beta": 0.3}  # as in Fig. 11
seed = 0

# %% [markdown]
# ## The model and the data
#
# Six oscillators, the last two hidden, obey
#
# $$
# \dot\theta_i = \omega_i + \sum_j w_{ij}\sin(\theta_j - \theta_i),
# \qquad w_{ij} = \frac{K}{N}a_{ij},
# $$
#
# with each $\omega_i$ drawn from $[0, \mu]$. A realisation draws its frequencies once, and $\mu$
# stretches them. We leave out the transient, since the approach to synchrony would give links away.

# %%
model = recon.Model(
    {"theta": "omega"}, {"omega": 1}, coupling={"theta": "sin(theta_j - theta)"}, angles=["theta"]
)
nodes = np.max(links) + 1
weight, coupling = strength / nodes, np.zeros((nodes, nodes))
for i, j in links:
    coupling[i, j] = coupling[j, i] = weight


def record(spread, realisation):
    rng = np.random.default_rng([seed, realisation])
    run = recon.simulate(
        model,
        np.arange(transient + samples) * time_step,
        parameters={"omega": rng.uniform(0, spread, nodes)},
        initial={"theta": rng.uniform(0, 2 * np.pi, nodes)},
        graph=coupling,
        progress=False,
    ).isel(time=slice(transient, None))
    return run, run.isel(node=slice(nodes - hidden))


# %% [markdown]
# ## One fit, locked and loose
#
# The order parameter
#
# $$
# R = \frac{1}{N}\Bigl|\sum_j e^{\mathrm{i}\theta_j}\Bigr|
# $$
#
# is 1 when all phases agree. We run the paper's flow (see [the method](the_method.py)) at the
# narrowest spread and the widest, from $\omega_i = 1$ and $a_{ij} = 0.5$, with the printed
# $2\gamma$.

# %%
start = {"initial_coupling": weight / 2, "sensitivities": "exact"}
network = {"hidden_nodes": hidden, "symmetric": True, "progress": False}
flow = recon.GradientFlow(alpha, 2 * gamma, **start)

narrow, wide = min(spreads), max(spreads)
for spread in (narrow, wide):
    run, data = record(spread, realisation=0)
    fit = recon.fit(model, data, method=flow, **network)
    print(
        f"μ = {spread:g}: mean R = {recon.metrics.order_parameter(run['theta']).mean():.2f}, "
        f"the flow has {'settled' if fit.converged else 'not settled'}, "
        f"{recon.metrics.accuracy(fit, coupling):.0%} of links within 10%"
    )

# %% [markdown]
# ## The sweep
#
# We add three fits of [Fig. 11](fig11_hidden_oscillators.py): the halved update, the flow with the
# most help, and the default fit. Beside $R$ we measure the Grassberger–Procaccia (G–P) dimension of
# the motion, which runs from 1 for a locked network to 6 for free phases.


# %%
def fit_all(data):
    flows = {AS_PRINTED: flow, lorenz.HALVED: recon.GradientFlow(alpha, gamma, **start)}
    fits = {name: recon.fit(model, data, method=flows[name], **network) for name in flows}
    fits |= oscillators.helped_and_default(
        model, data, default_samples, alpha, tuning, weight, **network
    )
    return oscillators.matched(fits, coupling)


def experiment(spread, realisation):
    run, data = record(spread, realisation)
    return oscillators.accuracies(fit_all(data), coupling, hidden).assign(
        order=recon.metrics.order_parameter(run["theta"]).mean(),
        dimension=recon.metrics.correlation_dimension(run["theta"], angles=True),
    )


swept = recon.sweep(
    experiment, spread=sorted(spreads), realisation=range(realisations), progress=False
)
strict = swept["strict"].fillna(0)  # a run that raised an error scores nothing
motion = swept[["order", "dimension"]].mean("realisation")

fits = {spread: fit_all(record(spread, 0)[1]) for spread in (narrow, wide)}
locked = fits[narrow][DEFAULT]
print(f"The default fit at μ = {narrow:g}: {locked.message}")

# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(2, 3)
pairs = networks.all_pairs(nodes)
oscillators.plot_graph(grid[0, 0], coupling, hidden)

axes = grid[0, 1]
axes.plot(motion["spread"], motion["order"], "o-", color="0.1", markersize=3.5, label="mean $R$")
dimension, label = motion["dimension"] / nodes, f"dimension / {nodes}"
axes.plot(motion["spread"], dimension, "s-", color="C5", markersize=3.5, label=label)
axes.set(title="the true motion", ylabel="synchrony and disorder", ylim=(0, 1.04), xmargin=0.05)
axes.legend(loc="lower right", handlelength=1.2, borderaxespad=0)
oscillators.plot_accuracies(grid[0, 2], strict["spread"], strict.drop_sel(variant=lorenz.HALVED))
grid[0, 2].set(title="links within 10%")
for axes in grid[0, 1:]:
    axes.set(xlabel=r"spread of frequencies $\mu$", xscale="log")
    axes.set_xticks(spreads, [f"{spread:g}" for spread in spreads])
    axes.minorticks_off()

oscillators.plot_link_history(grid[1, 0], fits[narrow][AS_PRINTED], coupling, pairs, AS_PRINTED)
grid[1, 0].set(title=f"μ = {narrow:g}, {AS_PRINTED}")
for axes, spread in zip(grid[1, 1:], (narrow, wide), strict=True):
    shown = {method: fit for method, fit in fits[spread].items() if method != lorenz.HALVED}
    oscillators.plot_links(axes, shown, coupling, pairs, size=4.5)
    axes.set(title=f"μ = {spread:g}, final estimates")
for axes in grid[1]:
    axes.set(ylim=(-0.7 * weight, 1.2 * weight))

page.show_figure(
    plots.finish(figure),
    f"{nodes} oscillators with K = {strength:g}, {hidden} of them hidden. B shows the order "
    f"parameter and the G–P dimension. B and C are means over {realisations} draws of the "
    "frequencies, which the bands span; D to F show the first draw. In D, non-links are grey. "
    f"{oscillators.describe(samples, time_step, default_samples, tuning)}",
)

# %% [markdown]
# ## What it shows
#
# In synchrony no method finds the links, and none could. The flow comes to rest at one of the many
# networks that fit, and its steady lines look like success. The default fit is just as wrong, but
# it lists the couplings as unidentifiable and its message names the synchronised nodes. As the
# spread grows the phases come loose, the dimension rises, and the links become readable. The halved
# update does much as the printed one, and appears only in the table.
#
# The paper's values of $R$ and of the dimension belong to its own graph and frequencies, so we
# allow 0.1 and 1 either way.


# %%
def accuracy_of(fit):
    return recon.metrics.accuracy(fit.coupling, coupling)


def settles_wrongly(fit):
    state = "settled" if fit.converged else "not settled"
    share = accuracy_of(fit)
    return fit.converged and share < 0.5, f"{state}, with {share:.0%} of links within 10%"


def moves_like(spread, order, dimension):
    def test(motion):
        if spread not in spreads:
            return None, f"μ = {spread:g} was not run"
        found = motion.sel(spread=spread)
        holds = abs(found["order"] - order) <= 0.1 and abs(found["dimension"] - dimension) <= 1
        return bool(holds), f"R = {found['order']:.2f}, dimension {found['dimension']:.2f}"

    paper = f"At μ = {spread:g}, the mean R is {order} and the G–P dimension {dimension}."
    return judge(paper, test, {AS_PRINTED: motion})


def approaches_full_marks(method):
    first, last = strict.sel(variant=method, spread=[narrow, wide]).mean("realisation").values
    return bool(first < 90 <= last), f"{first:.0f}% at μ = {narrow:g}, {last:.0f}% at μ = {wide:g}"


claims = [
    judge(
        f"At μ = {narrow:g} the couplings converge, but to wrong values.",
        settles_wrongly,
        {method: fit for method, fit in fits[narrow].items() if method != DEFAULT},
    ),
    score(
        f"Beyond the paper: at μ = {narrow:g} the fit says that it cannot tell the links.",
        (
            "coupling" in locked.unidentifiable,
            f"unidentifiable: {', '.join(locked.unidentifiable) or 'nothing'}",
        ),
    ),
    judge(
        f"At μ = {wide:g} the couplings are found.",
        lambda fit: oscillators.finds_the_weights(fit, coupling, pairs, 0.1),
        fits[wide],
    ),
    moves_like(1, 0.97, 1.45),
    moves_like(30, 0.38, 5.2),
    judge(
        "As μ grows, accuracy approaches 100% (our bar: 90%, strict).",
        approaches_full_marks,
        {method: method for method in fits[wide]},
    ),
]
page.show_claims(*claims, gist="Links lost in synchrony are found as it breaks up", lead=5)

# %% [markdown]
# ## Try changing
#
# These need only the cells down to "One fit, locked and loose".
#
# - `strength = 100` locks the network even at $\mu = 30$. There too $R$ is then near 1, and the
#   flow settles with no link right.
# - `hidden = 0` measures every node. Nearly all links are found at $\mu = 30$, and still none at
#   $\mu = 1$: synchrony is to blame there, and not the hidden nodes.
# - `transient = 0` lets the flow watch the network fall into step. At $\mu = 1$ that gives away a
#   few links, but not most.
