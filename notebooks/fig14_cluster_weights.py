# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 14: weights and frequencies in the hidden cluster
#
# Fig. 13 asks only whether a link is there. This is the same experiment, read more closely: how
# near do the weights come, and do the hidden frequencies settle?

# %%
import numpy as np

from companion import networks, oscillators, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge
from companion.oscillators import TUNED

page.begin()

# %% [markdown]
# ## Set-up
#
# The paper gives no tolerance here. We ask for every pair inside the cluster to be right within a
# tenth of a link's weight, and for frequencies as good as those it reports for Fig. 11.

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
# ## The run
#
# With the same parameters, these are the network and the fits of Fig. 13.

# %%
methods = oscillators.flows([AS_PRINTED, TUNED], alpha, gamma, tuning, weight)
rng = np.random.default_rng(seed)
truth, fits = oscillators.fit_cluster(
    rng, hidden, degree, weight, spread, samples, time_step, methods, default_samples
)
inside = np.pad(networks.all_pairs(hidden), (hidden, 0))
print(fits[DEFAULT].message)

# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(2, 3)
figure.set_size_inches(12, 7)
oscillators.plot_links(grid[0, 0], fits, truth, inside)
grid[0, 0].set(title="pairs inside the cluster")
real = truth.coupling > 0
groups = {"to measured\nnodes": real & ~inside, "inner\nlinks": real & inside}
oscillators.plot_errors(grid[0, 1], fits, truth, groups | {"inner\nnon-links": inside & ~real})
oscillators.plot_link_history(grid[0, 2], fits[TUNED], truth, inside, TUNED)

shown = list(range(hidden, 2 * hidden))[:4]
for axes, method in zip(grid[1], methods, strict=False):
    oscillators.plot_frequencies(axes, fits[method], truth, shown, method, error=method == TUNED)
for method, fit in fits.items():
    errors = networks.node_errors(fit, truth)[hidden:, 0]
    grid[1, 2].semilogy(truth.parameters["omega"][hidden:], errors, **oscillators.style(method))
grid[1, 2].set(title="all hidden frequencies", xlabel=r"true $\omega$", ylabel="absolute error")
grid[1, 2].set(xlim=(0, spread))

page.show_figure(
    plots.finish(figure),
    f"The cluster of Fig. 13, with {hidden} hidden oscillators. In B, exact zeros are drawn at the "
    "bottom. C follows the real inner links (green) and the other inner pairs (grey). D and E "
    f"follow the first {len(shown)} hidden nodes; E shows their errors. "
    f"{oscillators.describe(tuning)}",
)

# %% [markdown]
# ## What it shows
#
# As printed, the flow leaves the hidden frequencies far from the truth, and without them the inner
# links mean nothing. Given the frequencies, it still does not bring the inner weights home within
# this record. That flow starts within the tolerance on frequencies, so it is not scored on them.
# The default fit gets both from a part of the record.
#
# A hidden oscillator turned by half a turn, with its links negated, gives the same data. We settle
# that sign after the fit, which is why some links appear to start below zero.

# %%
claims = [
    judge(
        "Inner weights come out near 0.5 for real links, and near 0 for the rest.",
        lambda fit: oscillators.finds_the_weights(fit, truth, inside, link_tolerance),
        fits,
    ),
    judge(
        "The frequencies of the hidden nodes converge to the true ones.",
        lambda fit: oscillators.finds_the_frequencies(fit, truth, hidden, frequency_tolerance),
        {method: fit for method, fit in fits.items() if method != TUNED},
    ),
]
page.show_claims(*claims)

# %% [markdown]
# ## Try changing
#
# - `samples = 80_000` shows whether the flow's inner weights are slow or stuck.
# - `time_step = 0.02` with `default_samples = 4_000` shows how much of the default fit's error
#   comes from coarse sampling.
