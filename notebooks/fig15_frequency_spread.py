# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 15: accuracy against the spread of frequencies
#
# A link shows itself as its two oscillators slide past each other. When their frequencies are
# close they slide slowly, or lock, and the link's pull looks like a shift of frequency. How wide
# must the range of frequencies be for the network of Fig. 11 to be read?

# %%
import numpy as np

import recon
from companion import oscillators, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge
from companion.oscillators import MEASURES, TUNED

page.begin()

# %% [markdown]
# ## Set-up
#
# Frequencies are drawn from $[0, \mu]$. All else is as in Fig. 11, the hidden nodes included, and
# the three measures of accuracy are those of Fig. 12.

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
# ## The run
#
# A realisation keeps its graph and its first phases at every $\mu$, and its frequencies are only
# stretched. Every fit counts, converged or not.

# %%
weight = strength / nodes
methods = oscillators.flows([AS_PRINTED, TUNED], alpha, gamma, tuning, weight)


def experiment(spread, realisation):
    rng = np.random.default_rng([seed, realisation])
    coupling = weight * oscillators.scattered(rng, nodes, hidden, degree)
    truth = oscillators.record(rng, coupling, spread, samples, time_step)
    fits = oscillators.fit_all(truth, hidden, methods, default_samples)
    order = recon.metrics.order_parameter(truth.run["theta"]).mean()
    scores = oscillators.accuracies(fits, truth, hidden)
    return scores.assign(order=order, converged=float(fits[DEFAULT].converged))


swept = recon.sweep(
    experiment, spread=sorted(spreads), realisation=range(realisations), progress=False
)
accuracy = swept[MEASURES].fillna(0)  # a run that raised an error scores nothing
variants = accuracy["variant"].values.tolist()

# %% [markdown]
# ## The figure

# %%
PAPER_LEVEL, PAPER_SPREAD = 95, 10
figure, grid = plots.panels(1, len(MEASURES))
for axes, measure in zip(grid[0], MEASURES, strict=True):
    oscillators.plot_accuracies(axes, accuracy["spread"], accuracy[measure], PAPER_LEVEL)
    axes.set(title=measure, xlabel=r"spread of frequencies $\mu$", xticks=spreads)

order = swept["order"].mean("realisation")
page.show_figure(
    plots.finish(figure),
    f"{nodes} oscillators, {hidden} of them hidden. Lines are means over {realisations} networks, "
    f"and bands span them. The mean order parameter lies between {float(order.min()):.2f} and "
    f"{float(order.max()):.2f}. The flows use {samples:,} samples taken {time_step:g} apart, and "
    f"the default fit the first {default_samples:,}. {oscillators.describe(tuning)} "
    f"{oscillators.verdicts(swept, PAPER_LEVEL)} in A.",
)

# %% [markdown]
# ## What it shows
#
# A wider spread helps, although the low order parameter shows that the network as a whole is never
# in synchrony. What counts is how often each pair slides through a full turn within the record. So
# the place where a curve rises belongs to this length of record, and not to the network alone.


# %%
def means(measure, method):
    return accuracy[measure].sel(variant=method).mean("realisation")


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


each = {method: method for method in variants}
claims = [
    judge("Accuracy rises markedly up to μ = 10 (our bar: 10 points, strict).", rises, each),
    *(judge(f"From μ = 10 on it is above 95% ({m}).", stays_high(m), each) for m in MEASURES),
]
page.show_claims(*claims)

# %% [markdown]
# ## Try changing
#
# - `spreads = [1, 3]` with `time_step = 0.3` covers more time with as many samples, which slow
#   oscillators allow.
# - `strength = 10` brings real synchrony at the narrow end. Fig. 16 looks at that.
