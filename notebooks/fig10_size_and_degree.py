# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 10: accuracy against size and degree
#
# Suppose that we know which neurons are linked, and want only the weights. Does the task get harder
# as a small-world network grows, or as each neuron gains neighbours?

# %%
import numpy as np
import xarray as xr

import recon
from companion import lorenz, networks, neurons, page, plots
from companion.claims import judge

page.begin()

# %% [markdown]
# ## Set-up
#
# The neurons, weights and noise are those of Fig. 8, and only $v$ is measured. The paper's text
# names no sizes and no length of record, so ours are modest, and sampled coarsely to cover more
# time.
#
# There are two measures of accuracy. The *strict* one is the share of links found within 10% of
# their weight. The paper's *printed formula* compares the relative error with $1 - \rho$, so at
# its $\rho = 0.1$ it passes a link that is off by 90%.

# %% tags=["parameters"]
sizes = [6, 10, 20]
degree = 4  # while the size varies
degrees = [2, 4, 6]
size = 10  # while the degree varies
rewiring = 0.1
realisations = 20
noise = 0.01  # D
samples = 5_000
time_step = 0.2
passes = 3
alpha = 5.0
gamma = 0.5
rates = {"a": 0.3, "b": 0.15, "c": 0.02, "coupling": 0.025, "correction": 15.0}  # found by trial
beta = 0.4
seed = 0

# %% [markdown]
# ## The run
#
# Each realisation draws its own graph, weights, parameters and noise. Every one counts in the
# means, whether or not its fit converged. The halved update is left out: Fig. 8 shows it failing
# like the printed one.

# %%
methods = neurons.methods(alpha, gamma, rates, beta, passes)
del methods[lorenz.HALVED]
MEASURES = {"strict": recon.metrics.accuracy, "printed formula": recon.metrics.paper_accuracy}
scans = {"size": [(n, degree) for n in sizes], "degree": [(size, k) for k in degrees]}
shapes = sorted({*scans["size"], *scans["degree"]})


def experiment(shape, realisation):
    rng = np.random.default_rng([seed, *shapes[shape], realisation])
    links = networks.small_world(rng, *shapes[shape], rewiring)
    truth = neurons.record(rng, links, samples, time_step, noise)
    fits = neurons.fit_from_v(truth.run, methods, links).values()
    return xr.Dataset(
        {
            name: ("variant", [measure(fit.coupling, truth.coupling) for fit in fits])
            for name, measure in MEASURES.items()
        },
        coords={"variant": list(methods)},
    )


swept = recon.sweep(
    experiment, shape=range(len(shapes)), realisation=range(realisations), progress=False
)
accuracy = 100 * swept[list(MEASURES)].fillna(0)  # a run that raised an error scores nothing
along = {
    scan: accuracy.sel(shape=[shapes.index(shape) for shape in chosen])
    for scan, chosen in scans.items()
}

# %% [markdown]
# ## The figure

# %%
PAPER_LEVEL = 95  # percent
figure, grid = plots.panels(2, 2)
across = {"size": (sizes, "number of nodes"), "degree": (degrees, "mean degree")}
fixed = {"size": f"degree {degree}", "degree": f"{size} nodes"}
for row, measure in zip(grid, MEASURES, strict=True):
    for axes, (scan, (values, label)) in zip(row, across.items(), strict=True):
        for index, method in zip([0, 2, 3], methods, strict=True):  # the colours of Fig. 8
            scores = along[scan][measure].sel(variant=method)
            style = networks.method_style(index) | {"linestyle": "-", "markersize": 5}
            axes.plot(values, scores.mean("realisation"), label=method, **style)
            low, high = scores.quantile([0.1, 0.9], "realisation")
            axes.fill_between(values, low, high, color=style["color"], alpha=0.18, linewidth=0)
        axes.axhline(PAPER_LEVEL, label=f"the paper's {PAPER_LEVEL}%", **plots.TRUE_LINE)
        axes.set(title=f"{measure}, {fixed[scan]}", xlabel=label, ylabel="accuracy (%)")
        axes.set(xticks=values, ylim=(-2, 103), xmargin=0.05)

page.show_figure(
    plots.finish(figure),
    "The share of known links whose weight is found within 10% (top) and within 90%, as the "
    f"paper's formula has it (bottom). Lines are means over {realisations} small-world networks, "
    f"and bands hold the middle 80% of them. Each record has {samples:,} samples taken "
    f"{time_step:g} apart, which the flows use {passes} times.",
)

# %% [markdown]
# ## What it shows
#
# Size matters little: given the measured potentials, each neuron is a problem of its own. The
# choice of measure matters a great deal. Weights drawn from [0, 1] include some close to 0, and a
# tenth of such a weight is below the noise, so even the default fit misses a few on the strict
# measure. The printed formula forgives nearly any estimate of the right sign and rough size.


# %%
def claim(paper, scan, measure, level):
    def test(method):
        means = along[scan][measure].sel(variant=method).mean("realisation").values
        text = ", ".join(f"{mean:.1f}%" for mean in means)
        return bool(
            means.min() >= level
        ), f"{text} at {scan} {', '.join(map(str, across[scan][0]))}"

    return judge(f"{paper} ({measure}).", test, {method: method for method in methods})


NEAR = PAPER_LEVEL - 5
page.show_claims(
    *(claim("Accuracy is above 95% at every size", "size", m, PAPER_LEVEL) for m in MEASURES),
    *(
        claim(f"It is near 95%, read as {NEAR}% or more, at every degree", "degree", m, NEAR)
        for m in MEASURES
    ),
)

# %% [markdown]
# ## Try changing
#
# - `samples = 20_000` should halve the default fit's errors. Does the flow gain as much?
# - `sizes = [25, 50, 100]` with `realisations = 3` reaches the size of Fig. 6.
