# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 11: four oscillators that nobody measured
#
# So far every node showed us one of its variables. Now some nodes of a Kuramoto network show
# nothing, and we know of them only through their tug on their neighbours. Can we find their
# frequencies and their links, and even how many they are?

# %%
import numpy as np

import recon
from companion import lorenz, networks, oscillators, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge, score
from companion.oscillators import PRIMED, TUNED

page.begin()

# %% [markdown]
# ## Set-up
#
# Each phase obeys $\dot\theta_i = \omega_i + \frac{K}{N}\sum_j a_{ij}\sin(\theta_j - \theta_i)$,
# and we call $K a_{ij}/N$ the coupling. No two hidden nodes are neighbours. Every pair of nodes is
# a candidate link, taken to be equally strong both ways. There is no noise.

# %% tags=["parameters"]
nodes = 32
hidden = 4
degree = 4
strength = 1.0  # K
spread = 20.0  # frequencies are drawn from [0, spread]
samples = 10_000
time_step = 0.04
default_samples = 1_500  # the default fit sees only these
alpha = 5.0
gamma = 0.5
tuning = {"omega": 2.0, "coupling": 0.3, "correction": 10.0, "beta": 0.3}  # found by trial
frequency_tolerance = 0.03
link_tolerance = 0.1  # as a share of a link's weight
seed = 0

# %% [markdown]
# ## The run
#
# The paper starts at $\omega_i = 1$ and $a_{ij} = 0.5$. That has two flaws. The hidden nodes begin
# as copies of one another, and the equations give them no reason to part. And a guessed oscillator
# at the wrong frequency slides past the real one, so that its gradient averages to nothing.
#
# We therefore add two flows with *frequencies given*: they start from those of the default fit,
# rounded to one decimal. The second also has *separate rates*, with a quick and cheap correction
# that can hold a hidden phase in step. Both lean on the default fit, so neither shows that the flow
# could find the nodes alone. Last, the default fit runs again without being told the count.

# %%
rng, weight = np.random.default_rng(seed), strength / nodes
coupling = weight * oscillators.scattered(rng, nodes, hidden, degree)
truth = oscillators.record(rng, coupling, spread, samples, time_step)
names = [AS_PRINTED, lorenz.HALVED, PRIMED, TUNED]
methods = oscillators.flows(names, alpha, gamma, tuning, weight)
fits = oscillators.fit_all(truth, hidden, methods, default_samples)
accuracy = oscillators.accuracies(fits, truth, hidden)

data = oscillators.measured(truth, hidden, default_samples)
counted = recon.fit(oscillators.MODEL, data, hidden_nodes="auto", symmetric=True, progress=False)
print(counted.message)
accuracy.to_pandas().round(1)

# %% [markdown]
# ## The figure

# %%
unseen, own = list(range(nodes - hidden, nodes)), oscillators.touching(nodes, hidden)
figure, grid = plots.panels(2, 3)
figure.set_size_inches(12, 7.2)
oscillators.plot_graph(grid[0, 0], coupling, hidden)
oscillators.plot_links(grid[0, 1], {m: fits[m] for m in (AS_PRINTED, TUNED, DEFAULT)}, truth, own)
grid[0, 1].set(title="pairs with a hidden node")
real = coupling > 0
groups = {"links between\nmeasured nodes": real & ~own, "links of\nhidden nodes": real & own}
oscillators.plot_errors(grid[0, 2], fits, truth, groups)
oscillators.plot_frequencies(grid[1, 0], fits[AS_PRINTED], truth, unseen, AS_PRINTED)
oscillators.plot_link_history(grid[1, 1], fits[TUNED], truth, own, TUNED)
true = truth.parameters["omega"][unseen]
for method in (AS_PRINTED, TUNED, DEFAULT):
    marks = oscillators.style(method) | {"markersize": 9 if method == TUNED else 4, "label": None}
    grid[1, 2].plot(true, fits[method].parameters["omega"][unseen], **marks)
grid[1, 2].plot([0, spread], [0, spread], **plots.TRUE_LINE)
grid[1, 2].set(title="hidden frequencies", xlabel=r"true $\omega$", ylabel=r"estimated $\omega$")

page.show_figure(
    plots.finish(figure),
    f"{nodes} oscillators with K = {strength:g}, {hidden} of them hidden. The flows use "
    f"{samples:,} samples taken {time_step:g} apart, and the default fit the first "
    f"{default_samples:,}. {oscillators.describe(tuning)} The lines in D lie on one another. E "
    "follows the pairs of B, with non-links in grey.",
)

# %% [markdown]
# ## What it shows
#
# From the paper's start the flow learns most links between measured nodes, which is plain
# regression, and nothing of the hidden ones. The right frequencies are not enough either, as the
# hidden phases slip. With separate rates they hold, and most links arrive. Pairs of two hidden
# nodes barely move from their start: their effect on the data is of second order in a weak
# coupling. A flow with frequencies given passes the test on frequencies before it runs, so it is
# not scored on that.
#
# The default fit needs no start: it looks for the hidden nodes' spectral lines in what the measured
# nodes leave unexplained, and stops adding nodes when nothing is left.


# %%
def accurate(method):
    overall, apart, _ = (float(accuracy[m].sel(variant=method)) for m in oscillators.MEASURES)
    text = f"{overall:.0f}% of links within 10%, and {apart:.0f}% of the hidden nodes' links"
    return min(overall, apart) > 90, text


count = len(counted.hidden_nodes)
counted_accuracy = recon.metrics.accuracy(counted, coupling)
claims = [
    judge(
        "The hidden frequencies converge to within a few percent.",
        lambda fit: oscillators.finds_the_frequencies(fit, truth, hidden, frequency_tolerance),
        {method: fit for method, fit in fits.items() if method not in (PRIMED, TUNED)},
    ),
    judge(
        "The weights of the real links are recovered (our bar: over 90% of them).",
        accurate,
        {method: method for method in fits},
    ),
    judge(
        "Every pair is right: real links get their weight, and spurious ones end near zero.",
        lambda fit: oscillators.finds_the_weights(
            fit, truth, networks.all_pairs(nodes), link_tolerance
        ),
        fits,
    ),
    score(
        'Beyond the paper: `hidden_nodes="auto"` finds how many nodes are hidden.',
        (count == hidden, f"{count} for {hidden}, with {counted_accuracy:.0%} of links within 10%"),
    ),
]
page.show_claims(*claims)

# %% [markdown]
# ## Try changing
#
# - `hidden = 1` removes the symmetry between hidden nodes. Is that enough for the paper's start?
# - `spread = 2` puts every frequency near the starting guess, but also near the others.
# - `default_samples = 400` asks how short a record the default fit can count nodes from.
