# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 12: how many nodes can be hidden?
#
# Fig. 11 hides one oscillator in eight. Each further one takes away a record and adds a row of
# unknowns. At what share does the reconstruction give way, and does that depend on the size?

# %%
import numpy as np

import recon
from companion import oscillators, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge, score
from companion.oscillators import MEASURES, TUNED

page.begin()

# %% [markdown]
# ## Set-up
#
# The networks are drawn as in Fig. 11, and each share is rounded down to a whole number of nodes.
# The *strict* accuracy is the share of real links found within 10%. Links between measured nodes
# are easy and make up most of it, so we also score the hidden nodes' links alone. The paper's
# *printed formula* passes a link that is off by 90%. The start at $a_{ij} = 0.5$ is closer than
# that, so a flow that never moved would get full marks from it.

# %% tags=["parameters"]
sizes = [10, 20, 32]
shares = [0.15, 0.3, 0.4]
realisations = 2
degree = 4
strength = 1.0  # K
spread = 20.0
samples = 5_000
time_step = 0.04
default_samples = 1_000  # the default fit sees only these
alpha = 5.0
gamma = 0.5
tuning = {"omega": 2.0, "coupling": 0.3, "correction": 10.0, "beta": 0.3}  # as in Fig. 11
seed = 0

# %% [markdown]
# ## The run
#
# Every realisation has its own graph and frequencies, and counts whether or not its fits converged.
# Of the flows in Fig. 11 we keep the paper's and the one with the most help.


# %%
def count(nodes, share):
    return max(1, int(nodes * share + 1e-9))


def experiment(nodes, share, realisation):
    hidden, weight = count(nodes, share), strength / nodes
    rng = np.random.default_rng([seed, nodes, hidden, realisation])
    coupling = weight * oscillators.scattered(rng, nodes, hidden, degree)
    truth = oscillators.record(rng, coupling, spread, samples, time_step)
    methods = oscillators.flows([AS_PRINTED, TUNED], alpha, gamma, tuning, weight)
    fits = oscillators.fit_all(truth, hidden, methods, default_samples)
    scores = oscillators.accuracies(fits, truth, hidden)
    return scores.assign(converged=float(fits[DEFAULT].converged))


swept = recon.sweep(
    experiment, nodes=sizes, share=shares, realisation=range(realisations), progress=False
)
accuracy = swept[MEASURES].fillna(0)  # a run that raised an error scores nothing
variants = accuracy["variant"].values.tolist()

# %% [markdown]
# ## The figure

# %%
PAPER_LEVEL, PAPER_SHARE = 90, 0.15
figure, grid = plots.panels(len(MEASURES), len(sizes))
for row, measure in zip(grid, MEASURES, strict=True):
    for axes, nodes in zip(row, sizes, strict=True):
        across = [100 * count(nodes, share) / nodes for share in shares]
        oscillators.plot_accuracies(axes, across, accuracy[measure].sel(nodes=nodes), PAPER_LEVEL)
        axes.set(title=f"N = {nodes}, {measure}", xlabel="hidden nodes (%)")
        axes.set(xlim=(0, 105 * max(shares)))
figure.set_figwidth(11.5)

page.show_figure(
    plots.finish(figure),
    "The share of real links found within 10% (top), the same for the hidden nodes' links (middle) "
    f"and within 90% (bottom). Lines are means over {realisations} networks, and bands span them. "
    f"The flows use {samples:,} samples taken {time_step:g} apart, and the default fit the first "
    f"{default_samples:,}. {oscillators.describe(tuning)} "
    f"{oscillators.verdicts(swept, PAPER_LEVEL)} in the top row.",
)

# %% [markdown]
# ## What it shows
#
# The flow as printed loses accuracy as the share grows, for a plain reason: it gets next to none of
# the hidden nodes' links, and there are ever more of them. The middle row is the real test. With so
# few realisations, read the gaps between methods and not the wiggles of one line.


# %%
def means(measure, method):
    return accuracy[measure].sel(variant=method).mean("realisation")


def listed(values):
    return ", ".join(f"{value:.0f}%" for value in values.values)


def holds_up_to(paper, measure, limit):
    def test(method):
        if not (chosen := [share for share in shares if share <= limit]):
            return None, "no such share was run"
        worst = means(measure, method).sel(share=chosen).min("share")
        return bool(worst.min() > PAPER_LEVEL), f"at worst {listed(worst)} at N = {sizes}"

    return judge(f"{paper} ({measure}).", test, {method: method for method in variants})


def falls_faster(method):
    strict = means("strict", method).sortby(["nodes", "share"])
    fall = strict.isel(share=0) - strict.isel(share=-1)
    text = ", ".join(f"{value:.0f}" for value in fall.values)
    holds = bool((fall > 0).all() and (fall.diff("nodes") > 0).all())
    return holds, f"falls by {text} points at N = {sorted(sizes)}"


FEW = "With up to 15% hidden, accuracy is above 90% at every size"
claims = [
    *(holds_up_to(FEW, measure, PAPER_SHARE) for measure in MEASURES),
    judge(
        "Accuracy falls with the hidden share, and faster in a larger network (strict).",
        falls_faster,
        {method: method for method in variants if method != DEFAULT},
    ),
    score(
        f"Beyond the paper: above 90% with up to {max(shares):.0%} hidden (strict).",
        (
            bool(means("strict", DEFAULT).min() > PAPER_LEVEL),
            f"at worst {listed(means('strict', DEFAULT).min('share'))} at N = {sizes}",
        ),
    ),
]
page.show_claims(*claims)

# %% [markdown]
# ## Try changing
#
# - `realisations = 10` steadies the means, and `sizes = [20, 32, 40]` goes to larger networks.
# - `shares = [0.4, 0.5]` with `degree = 3` goes further. A denser graph has too few nodes that are
#   not neighbours.
# - `default_samples = 4_000` separates hidden nodes whose frequencies are closer.
