# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 4: a system shaken by noise
#
# Real systems are kicked about by forces that no model lists. Here each Lorenz equation gains white
# noise of intensity $D$, while [the method](the_method.py) goes on assuming that there is none. Do
# the parameters and the hidden states survive?

# %%
import numpy as np

import recon
from companion import lorenz, page, plots, scoring
from companion.claims import judge

page.begin()

# %% [markdown]
# ## Set-up
#
# The paper's [Table 1](table1_noise_bias.py) averages the runs of this figure, so we take the true
# values from there. The tolerances are our reading of its words: good estimates, and orbits that
# nearly coincide.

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
# ## The model and the data
#
# The noisy Lorenz system is
#
# $$
# \dot x = a(y - x) + \eta_x, \qquad \dot y = rx - y - xz + \eta_y, \qquad
# \dot z = xy - bz + \eta_z,
# $$
#
# where the noises are independent and white, with
# $\langle\eta(t)\,\eta(t')\rangle = 2D\,\delta(t - t')$.
#
# Each run starts at random, and we drop the 20 time units in which it falls onto the attractor. A
# fit sees only $x$, and starts from $a = r = b = 1$.

# %%
model = recon.Model(
    {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"}, parameters={"a": 1, "r": 1, "b": 1}
)


def record(D):
    rng = np.random.default_rng(seed)
    for _ in range(runs):
        yield recon.simulate(
            model,
            np.arange(-2_000, samples) * 0.01,
            parameters=truth,
            initial=dict(zip("xyz", rng.normal([0, 0, 20], 5), strict=True)),
            process_noise=D,
            seed=int(rng.integers(2**31)),
            progress=False,
        ).sel(time=slice(0, None))


orbits = {noise: list(record(noise)) for noise in noise_levels}

# %% [markdown]
# ## One fit
#
# This attractor is larger than that of [Fig. 2](fig02_learning_rate.py), which makes the gradient
# steeper and the same learning rate bolder. So here is the paper's scheme at a much lower rate than
# its own, on the noisiest record.

# %%
flow = recon.GradientFlow(alpha=slow_alpha, gamma=slow_gamma)
fit = recon.fit(model, orbits[max(noise_levels)][0][["x"]], method=flow, progress=False)
fit.table()[["estimate"]].assign(true=truth).round(3)

# %% [markdown]
# ## Every run
#
# Beside that slow flow we run the paper's settings, with the update as printed,
# $\dot p = -2\gamma H$, and halved.

# %%
methods = lorenz.both_updates(alpha, gamma)
slow = f"α = {slow_alpha:g}, γ = {slow_gamma:g}"
methods[slow] = flow
fits = {noise: lorenz.fit_from_x(model, orbits[noise], methods) for noise in noise_levels}

# %% [markdown]
# ## The figure

# %%
figure, (top, bottom) = plots.panels(2, len(methods))
noise = max(noise_levels)
for above, below, (variant, (first, *_)) in zip(top, bottom, fits[noise].items(), strict=True):
    plots.plot_history(above, [first], truth, variant)
    plots.plot_states(below, first, orbits[noise][0], "yz", slice(-200, None), variant)
    below.sharey(bottom[0])
    below.locator_params(axis="x", nbins=3)

page.show_figure(
    plots.finish(figure),
    f"Estimates by the gradient flow at D = {noise:g}, and the last stretch of the hidden states. "
    f"The first two columns use the paper's α = {alpha:g}, γ = {gamma:g}; the third is a slower "
    f"flow with the update halved. The first of {runs} runs is drawn; all are scored, at each D.",
)

# %% [markdown]
# ## What it shows
#
# At the paper's settings the estimates are about as far off at either noise level, so the fault
# lies with the learning rate. As printed the flow is lost. Halved, it swings, and the swings do not
# cancel: they pull the mean of $a$ well below the truth.
#
# The slow flow averages over more of the orbit before it moves, and copes with the noise at the
# price of more data. Some error in the hidden states remains even with good parameters, since the
# copy cannot know the kicks that $y$ and $z$ received.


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


page.show_claims(
    *(claim for noise in noise_levels for claim in claims_at(noise)),
    gist="The estimates stay good under process noise",
    lead=2 * noise_levels.index(max(noise_levels)),
)

# %% [markdown]
# ## Try changing
#
# - `noise_levels = [0, 5]` separates what the learning rate does from what the noise does. The
#   paper's settings miss even at $D = 0$; the slow flow misses only at $D = 5$, with $a$ too low.
# - `slow_gamma = 0.0025` arrives sooner, but jitters more and leaves $a$ lower.
