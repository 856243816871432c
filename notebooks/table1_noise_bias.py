# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Table 1: how far noise moves the estimates
#
# [Fig. 4](fig04_process_noise.py) shows estimates that jitter under process noise. Once the jitter
# is averaged out, how close to the truth are they? The paper tabulates this for four noise
# intensities $D$. We repeat the experiment and ask, for each, whether our worst parameter is as
# good as the paper's worst. The default fit gets the same records and is scored on its own.
# [The method](the_method.py) derives both.

# %%
import numpy as np
import pandas as pd
import xarray as xr

import recon
from companion import lorenz, page, plots, scoring
from companion.claims import DEFAULT, judge

page.begin()

# %% [markdown]
# ## Set-up
#
# The table gives no settings of its own, so we take those of Fig. 4. Each record is recycled (see
# [Fig. S2](figS2_recycling.py)) to give the slowest flow time to arrive.

# %% tags=["parameters"]
truth = {"a": 15.0, "r": 35.0, "b": 3.0}
noise_levels = [0.0, 0.1, 1.0, 5.0]  # D
alpha = 3.0  # the paper's decay rate
gamma = 0.01  # and its learning rate
slow_alpha = 2.0  # a gentler flow, for comparison
slow_gamma = 0.001
samples = 100_000  # 0.01 time units apart
passes = 8
runs = 3
seed = 0

# %% [markdown]
# These are the paper's numbers. They serve only for comparison.

# %%
paper_truth = {"a": 15, "r": 35, "b": 3}
paper = xr.Dataset(
    {
        "a": ("D", [15.26, 15.26, 14.68, 13.55]),
        "r": ("D", [35.19, 35.35, 35.52, 34.56]),
        "b": ("D", [2.95, 2.94, 2.93, 3.07]),
    },
    coords={"D": [0, 0.1, 1, 5]},
)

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
# ## One fit by each method
#
# Here is the paper's scheme on the noisiest record, at the slow rate of Fig. 4. The default fit has
# no settings, and is not told $D$.

# %%
data = orbits[max(noise_levels)][0][["x"]]
flow = recon.GradientFlow(alpha=slow_alpha, gamma=slow_gamma, passes=passes)
by_flow = recon.fit(model, data, method=flow, progress=False)
by_default = recon.fit(model, data, progress=False)

both = by_default.table().rename(columns={"estimate": DEFAULT})
both.assign(flow=by_flow.table()["estimate"], true=truth).round(3)

# %% [markdown]
# ## The table
#
# We add the paper's settings, with the update as printed and halved, and average over the runs.

# %%
methods = lorenz.both_updates(alpha, gamma, passes=passes)
slow = f"α = {slow_alpha:g}, γ = {slow_gamma:g}"
methods |= {slow: flow, DEFAULT: None}

fits = {noise: lorenz.fit_from_x(model, orbits[noise], methods) for noise in noise_levels}
estimates = pd.DataFrame(
    {"method": method, "D": noise, **{name: float(fit.parameters[name]) for name in truth}}
    for noise in noise_levels
    for method in methods
    for fit in fits[noise][method]
)
estimates.groupby(["method", "D"]).mean(skipna=False).round(2)

# %% [markdown]
# ## The figure

# %%
figure, ((errors, bias),) = plots.panels(1, 2)
places = np.arange(len(noise_levels))

for place, noise in enumerate(noise_levels):
    for index, (method, found) in enumerate(fits[noise].items()):
        across = place + 0.16 * (index - 1)
        style = {"color": f"C{(1, 0, 2, 3)[index]}", "marker": "os^D"[index], "markersize": 3}
        worst = np.maximum(100 * scoring.final_errors(found, truth), 1e-3)
        errors.semilogy([across] * runs, worst, linestyle="", label=method, **style)
        if method in (slow, DEFAULT):
            plots.plot_estimates(bias, place + 0.3 * (index - 2), found, "a", 0.26, **style)

quoted = paper.reindex(D=noise_levels)
errors.plot(places - 0.32, 100 * scoring.worst_error(quoted, paper_truth), "kx", label="paper")
errors.set(title="every method's error", ylabel="worst parameter's error (%)")
bias.plot(places - 0.32, quoted["a"], "kx")
bias.axhline(truth["a"], label="true", **plots.TRUE_LINE)
bias.set(title="the slow flow and the default fit", ylabel="estimate of $a$")
for axes in (errors, bias):
    axes.set_xticks(places, [f"{noise:g}" for noise in noise_levels])
    axes.set(xlabel="noise intensity $D$", xlim=(-0.5, places[-1] + 0.5))

held = np.array([scoring.covered(fits[noise][DEFAULT], truth) for noise in noise_levels])
page.show_figure(
    plots.finish(figure),
    f"Estimates by the gradient flow and by the default fit, one mark for each of {runs} runs. "
    f"*As printed* and *update halved* use the paper's α = {alpha:g}, γ = {gamma:g}; the slower "
    "flow also has the update halved. Errors under 0.001% are drawn at that value. Bars are the "
    f"default fit's 95% intervals; of its {held.size} for a, r and b, {held.sum()} hold the truth.",
)

# %% [markdown]
# ## What it shows
#
# At the paper's settings the flow misses even without noise: the learning rate is too high for this
# attractor. A slow flow is nearly exact on clean data, and noise then adds a bias that grows with
# $D$, lowering $a$ and raising $r$. The runs agree with one another far better than with the
# truth, so more data would not remove it. The cost has no model of the noise, and blames the
# parameters for what is only a kick.
#
# The default fit does have such a model. It estimates $D$ along with the parameters, so noise
# widens its error bars instead of pulling it aside.


# %%
def claim_at(noise):
    row = paper.sel(D=noise)
    bar = float(scoring.worst_error(row, paper_truth))

    def matches(found):
        means = (np.mean([fit.parameters[name] for fit in found]) for name in truth)
        error = scoring.final_errors(found, truth).mean()
        values = ", ".join(f"{mean:.2f}" for mean in means)
        return bool(error <= bar), f"{values} (worst error {scoring.percent(error)})"

    values = ", ".join(f"{float(row[name]):.2f}" for name in truth)
    text = f"At D = {noise:g}: {', '.join(truth)} = {values} (worst error {scoring.percent(bar)})."
    return judge(text, matches, fits[noise])


claims = [claim_at(noise) for noise in noise_levels if noise in paper["D"]]
page.show_claims(*claims, gist="Strong noise leaves only a modest bias", lead=len(claims) - 1)

# %% [markdown]
# ## Try changing
#
# - `slow_gamma = 0.0005` with `passes = 20` shows how little is left to gain by patience: at
#   $D = 5$ the flow's $a$ is still more than 10% too low.
# - `truth` with the values of Fig. 2, 10, 28 and 2.6, suits the paper's learning rate better. The
#   halved update is then right at $D = 0$, but noise biases it all the same.
