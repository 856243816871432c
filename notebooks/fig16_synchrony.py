# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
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
from companion.oscillators import TUNED

page.begin()

# %% [markdown]
# ## Set-up
#
# Six oscillators, the last two hidden, have frequencies drawn from $[0, \mu]$. The fits do not see
# the transient, since the approach to synchrony would give the links away. Two numbers describe the
# motion: the order parameter $R$, which is 1 when all phases agree, and the Grassberger–Procaccia
# (G–P) dimension, which runs from 1 for a locked network to 6 for free phases.

# %% tags=["parameters"]
links = [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2], [0, 4], [1, 4], [1, 5], [2, 5], [3, 5]]
hidden = 2
strength = 3.0  # K
spreads = [1.0, 2.0, 3.0, 5.0, 10.0, 20.0, 30.0]  # mu; the first and last are shown in full
realisations = 2
samples = 10_000
transient = 2_000  # further samples, recorded first
time_step = 0.02
default_samples = 2_000  # the default fit sees only these
alpha = 5.0
gamma = 0.5
tuning = {"omega": 2.0, "coupling": 0.3, "correction": 10.0, "beta": 0.3}  # as in Fig. 11
seed = 0

# %% [markdown]
# ## The run
#
# A realisation draws its frequencies once, and $\mu$ stretches them. The panels on single runs show
# the first realisation; the scan and the claims about $R$ and the dimension use them all.

# %%
nodes = np.max(links) + 1
weight, coupling = strength / nodes, np.zeros((nodes, nodes))
coupling[tuple(np.transpose(links))] = weight
coupling = np.maximum(coupling, coupling.T)
methods = oscillators.flows([AS_PRINTED, lorenz.HALVED, TUNED], alpha, gamma, tuning, weight)
narrow, wide = min(spreads), max(spreads)


def run(spread, realisation):
    rng = np.random.default_rng([seed, realisation])
    whole = oscillators.record(rng, coupling, spread, transient + samples, time_step)
    late = oscillators.after(whole, transient)
    return whole, oscillators.fit_all(late, hidden, methods, default_samples)


def experiment(spread, realisation):
    whole, fits = run(spread, realisation)
    phases = oscillators.after(whole, transient).run["theta"]
    return oscillators.accuracies(fits, whole, hidden).assign(
        order=recon.metrics.order_parameter(phases).mean(),
        dimension=recon.metrics.correlation_dimension(phases, angles=True),
    )


swept = recon.sweep(
    experiment, spread=sorted(spreads), realisation=range(realisations), progress=False
)
strict = swept["strict"].fillna(0)  # a run that raised an error scores nothing
motion = swept[["order", "dimension"]].mean("realisation")
truths, fits = {}, {}
for spread in (narrow, wide):
    truths[spread], fits[spread] = run(spread, 0)
    print(f"μ = {spread:g}: {fits[spread][DEFAULT].message}")

# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(3, 3)
figure.set_size_inches(12, 9.4)
pairs = networks.all_pairs(nodes)
oscillators.plot_graph(grid[0, 0], coupling, hidden)
for row, spread in zip(grid[1:], (narrow, wide), strict=True):
    truth, label = truths[spread], f"μ = {spread:g}"
    order = recon.metrics.order_parameter(truth.run["theta"][: max(transient, 1_000)])
    row[0].plot(order["time"], order, color="0.3", linewidth=0.8)
    row[0].set(title=label, xlabel="time", ylabel="order parameter $R$", ylim=(0, 1.03))
    printed = fits[spread][AS_PRINTED]
    oscillators.plot_link_history(row[1], printed, truth, pairs, AS_PRINTED, f"{label}, ")
    oscillators.plot_links(row[2], fits[spread], truth, pairs)
    for line in row[2].lines[:-1]:
        line.set(markersize=3 if line.get_label() == DEFAULT else 6)
    row[2].set(
        title=f"{label}, final estimates", xmargin=0.04, xticks=range(0, pairs.sum() // 2, 2)
    )

axes = grid[0, 1]
axes.plot(motion["spread"], motion["order"], "o-", color="0.1", label="mean $R$")
dimension = motion["dimension"] / nodes
axes.plot(motion["spread"], dimension, "s-", color="C5", label=f"G–P dimension / {nodes}")
axes.set(title="the true motion", ylabel="mean over realisations", ylim=(0, 1.04), xmargin=0.05)
axes.legend(loc="lower right")
for method in fits[wide]:
    oscillators.plot_accuracy(grid[0, 2], strict["spread"], strict.sel(variant=method), method)
grid[0, 2].set(title="links within 10%")
for axes in grid[0, 1:]:
    axes.set(xlabel=r"spread of frequencies $\mu$", xscale="log")
    axes.set_xticks(spreads, [f"{spread:g}" for spread in spreads])
    axes.minorticks_off()

page.show_figure(
    plots.finish(figure),
    f"{nodes} oscillators with K = {strength:g}, {hidden} of them hidden. B and C are means over "
    f"{realisations} draws of the frequencies, which the bands span; D to I show the first draw. D "
    f"and G show the transient, after which the flows use {samples:,} samples taken {time_step:g} "
    f"apart, and the default fit the first {default_samples:,}. Grey lines are non-links. "
    f"{oscillators.describe(tuning)}",
)

# %% [markdown]
# ## What it shows
#
# In synchrony no method finds the links, and none could. The flow comes to rest at one of the many
# networks that fit, and its steady lines look like success. The default fit is just as wrong, but
# it lists the couplings as unidentifiable and its message names the synchronised nodes. As the
# spread grows the phases come loose, the dimension rises, and the links become readable.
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


locked = fits[narrow][DEFAULT]
claims = [
    judge(
        f"At μ = {narrow:g} the couplings converge, but to wrong values.",
        settles_wrongly,
        {method: fits[narrow][method] for method in methods},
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
        lambda fit: oscillators.finds_the_weights(fit, truths[wide], pairs, 0.1),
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
page.show_claims(*claims)

# %% [markdown]
# ## Try changing
#
# - `transient = 0` lets the fits watch the network fall into step. Is that enough at $\mu = 1$?
# - `strength = 10` keeps the network locked up to a wider spread.
