# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 4: a system shaken by noise
#
# Real systems are kicked about by forces that no model lists. Here each Lorenz equation gains white
# noise of intensity $D$, with $\langle\eta(t)\eta(t')\rangle = 2D\,\delta(t - t')$, while the fit
# goes on assuming that there is none. Do the parameters and the hidden states survive?

# %%
import numpy as np

from companion import lorenz, page, plots, scoring
from companion.claims import judge

page.begin()

# %% [markdown]
# ## Set-up
#
# The paper's Table 1 averages the runs of this figure, so we take the true values from there. The
# tolerances are our reading of its words: good estimates, and orbits that nearly coincide.

# %% tags=["parameters"]
truth = {"a": 15.0, "r": 35.0, "b": 3.0}
noise_levels = [0.1, 1.0]  # D
alpha = 3.0  # the paper's decay rate
gamma = 0.01  # and its learning rate
slow_alpha = 2.0  # a gentler flow, for comparison
slow_gamma = 0.001
samples = 700_000  # 0.01 time units apart
tolerance = 0.05  # on the worst parameter, averaged over the last tenth of the run
state_tolerance = 0.1  # on the RMS error of y and of z, relative to their spread
runs = 3
seed = 0

# %% [markdown]
# ## The run
#
# This attractor is larger than that of Fig. 2, which makes the gradient steeper and the same
# learning rate bolder. So beside the paper's settings, as printed and with the update halved, we
# run a much slower flow.

# %%
methods = lorenz.both_updates(alpha, gamma) | lorenz.slow_flow(slow_alpha, slow_gamma)

orbits = {noise: lorenz.record(truth, samples, runs, seed, noise) for noise in noise_levels}
fits = {noise: lorenz.fit_from_x(orbits[noise], methods) for noise in noise_levels}

# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(len(methods), 2 * len(noise_levels))
for row, variant in zip(grid, methods, strict=True):
    for (left, right), noise in zip(row.reshape(-1, 2), noise_levels, strict=True):
        title, found = f"D = {noise:g}, {variant}", fits[noise][variant]
        plots.plot_history(left, found, truth, title)
        plots.plot_states(right, found[0], orbits[noise][0], "yz", slice(-300, None), title)

page.show_figure(
    plots.finish(figure),
    f"Estimates ({runs} runs) and the last stretch of the hidden states (first run) under process "
    f"noise, by the gradient flow. The top two rows use the paper's α = {alpha:g}, γ = {gamma:g}; "
    "the bottom row is a slower flow with the update halved.",
)

# %% [markdown]
# ## What it shows
#
# At the paper's settings the estimates swing about as widely at either noise level, so the fault
# lies with the learning rate. The swings do not cancel: they pull the mean of $a$ well below the
# truth. The slow flow averages over more of the orbit before it moves, and copes with the noise at
# the price of more data. Some error in the hidden states remains even with good parameters, since
# the copy cannot know the kicks that $y$ and $z$ received.


# %%
def claims_at(noise):
    def parameters_are_good(found):
        return scoring.within(scoring.final_errors(found, truth), tolerance)

    def states_overlap(found):
        errors = [scoring.state_errors(found, orbits[noise], name) for name in "yz"]
        return scoring.within(np.max(errors, axis=0), state_tolerance)

    at = f"At D = {noise:g}"
    return [
        judge(f"{at} the averaged estimates are good.", parameters_are_good, fits[noise]),
        judge(f"{at} the hidden y and z follow the true ones.", states_overlap, fits[noise]),
    ]


page.show_claims(*(claim for noise in noise_levels for claim in claims_at(noise)))

# %% [markdown]
# ## Try changing
#
# - `noise_levels = [0, 5]` separates what the learning rate does from what the noise does.
# - `slow_gamma = 0.0025` trades accuracy for an earlier arrival.
