# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Table 1: how far noise moves the estimates
#
# Fig. 4 shows estimates that jitter under process noise. Once the jitter is averaged out, how close
# to the truth are they? The paper tabulates this for four noise intensities $D$. We repeat the
# experiment and ask, for each, whether our worst parameter is as good as the paper's worst. The
# default fit, `recon.fit(model, data)`, gets the same records and is scored on its own.

# %%
import numpy as np
import pandas as pd
import xarray as xr

from companion import lorenz, page, plots, scoring
from companion.claims import DEFAULT, judge

page.begin()

# %% [markdown]
# ## Set-up
#
# The table gives no settings of its own, so we take those of Fig. 4. Each record is recycled (see
# Fig. S2) to give the slowest flow time to arrive.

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
# ## The run
#
# Every entry of `methods` gets its rows in the table, its marks in the figure and its scores. The
# default fit has no settings, and is not told $D$.

# %%
methods = lorenz.both_updates(alpha, gamma, passes=passes)
methods |= lorenz.slow_flow(slow_alpha, slow_gamma, passes=passes)
methods |= lorenz.DEFAULT_FIT

fits = {
    noise: lorenz.fit_from_x(lorenz.record(truth, samples, runs, seed, noise), methods)
    for noise in noise_levels
}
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
figure, grid = plots.panels(2, 3)
parameter_axes, (error_axes, close_up, noise_axes) = grid
places = np.arange(len(noise_levels))
quoted = paper.reindex(D=noise_levels)
quoted_style = {"color": "black", "marker": "x", "linestyle": "", "label": "the paper's table"}
styles = {
    method: {"color": f"C{index}", "marker": "os^Dv"[index], "markersize": 4, "linestyle": ""}
    for index, method in enumerate(methods)
}

for place, noise in enumerate(noise_levels):
    for index, (method, found) in enumerate(fits[noise].items()):
        across, style = place + 0.15 * (index - 1), styles[method]
        for axes, name in zip(parameter_axes, truth, strict=True):
            plots.plot_estimates(axes, across, found, name, 0.1, label=method, **style)
        error_axes.semilogy([across] * runs, 100 * scoring.final_errors(found, truth), **style)

    found, style = fits[noise][DEFAULT], styles[DEFAULT] | {"markersize": 2}
    for across, (name, value) in zip(place + np.array([-0.3, 0, 0.3]), truth.items(), strict=True):
        plots.plot_estimates(close_up, across, found, name, 0.24, value, **style)
        close_up.text(
            across, 0.01, f"${name}$", ha="center", transform=close_up.get_xaxis_transform()
        )
    levels = np.ravel([fit.process_noise.to_array() for fit in found])
    noise_axes.plot(place + np.linspace(-0.3, 0.3, levels.size), levels, **style)
    noise_axes.plot([place - 0.4, place + 0.4], [noise, noise], **plots.TRUE_LINE)

for axes, (name, value) in zip(parameter_axes, truth.items(), strict=True):
    axes.plot(places - 0.3, quoted[name], **quoted_style)
    axes.axhline(value, label="true", **plots.TRUE_LINE)
    axes.set(ylabel=f"estimate of ${name}$", ylim=(0.5 * value, 1.25 * value))
error_axes.plot(places - 0.3, 100 * scoring.worst_error(quoted, paper_truth), **quoted_style)
error_axes.set(ylabel="worst error (%)")
close_up.axhline(1, **plots.TRUE_LINE)
close_up.set(title=f"{DEFAULT}, with 95% intervals", ylabel="estimate / true", ymargin=0.12)
noise_axes.set(title=f"{DEFAULT}: the noise it finds", ylabel="estimate of $D$, by state")
for axes in grid.flat:
    axes.set_xticks(places, [f"{noise:g}" for noise in noise_levels])
    axes.set(xlabel="noise intensity $D$", xlim=(-0.5, places[-1] + 0.5))

held = np.array([scoring.covered(fits[noise][DEFAULT], truth) for noise in noise_levels])
page.show_figure(
    plots.finish(figure),
    f"Estimates by the gradient flow and by the default fit, one mark for each of {runs} runs. "
    f"*As printed* and *update halved* use the paper's α = {alpha:g}, γ = {gamma:g}; the slower "
    "flow also has the update halved. Estimates too far off for A to C still appear in D. Of the "
    f"default fit's {held.size} intervals, {held.sum()} hold the truth.",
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


page.show_claims(*(claim_at(noise) for noise in noise_levels if noise in paper["D"]))

# %% [markdown]
# ## Try changing
#
# - `slow_gamma = 0.0005` with `passes = 20` shows how little of the bias is left to gain by
#   patience.
# - `truth` with the values of Fig. 2, 10, 28 and 2.6, suits the paper's learning rate better.
