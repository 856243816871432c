# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 10: accuracy against size and degree
#
# Suppose that we know which neurons are linked, and want only the weights. Does the task get harder
# as a small-world network grows, or as each neuron gains neighbours?

# %%
import networkx as nx
import numpy as np
import xarray as xr

import recon
from companion import networks, neurons, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge

page.begin()

# %% tags=["parameters"]
sizes = [6, 10, 20, 50]
degree = 4  # while the size varies
degrees = [2, 4, 6, 8]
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
# ## The model and the data
#
# The neurons, weights and noise are those of [Fig. 8](fig08_neuron_network.py), and only $v$ is
# measured:
#
# $$
# \dot v_i = v_i - v_i^3 - w_i - \sum_j A_{ij} (v_j - v_i), \qquad
# \dot w_i = a_i + b_i v_i + c_i w_i
# $$
#
# A *realisation* draws its own graph, weights, parameters and noise. The paper's text averages 20
# of them, and fixes the degree at 4 while the size varies. It lists no sizes, no other degrees and
# no length of record, so those are ours. We sample coarsely, to cover more time.

# %%
model = recon.Model(
    {"v": "v - v^3 - w", "w": "a + b*v + c*w"},
    parameters={"a": 0, "b": 0, "c": 0},  # starting guesses
    coupling={"v": "-(v_j - v)"},
)
ranges = {"a": (0.3, 0.5), "b": (0.5, 0.7), "c": (-0.04, -0.03)}


def realise(nodes, degree, realisation):
    """The true weights of a new network, and a record of its potentials."""
    rng = np.random.default_rng([seed, nodes, degree, realisation])
    graph = nx.watts_strogatz_graph(nodes, degree, rewiring, seed=int(rng.integers(2**31)))
    coupling = nx.to_numpy_array(graph) * rng.uniform(0, 1, (nodes, nodes))
    run = recon.simulate(
        model,
        np.arange(samples) * time_step,
        parameters={name: rng.uniform(low, high, nodes) for name, (low, high) in ranges.items()},
        initial={name: rng.uniform(-1, 1, nodes) for name in "vw"},
        graph=coupling,
        process_noise=noise,
        seed=rng,
        progress=False,
    )
    return coupling, run[["v"]]


# %% [markdown]
# ## One fit by the paper's scheme
#
# `graph` tells the fit which links exist, and nothing of their weights. As in Fig. 8 the flow (see
# [the method](the_method.py)) has *separate rates* and distant bounds. It goes through the short
# record several times.

# %%
coupling, data = realise(size, degree, realisation=0)

fenced = model.replace(bounds=dict.fromkeys(["a", "b", "c", "coupling"], (-20, 20)))
flow = recon.GradientFlow(alpha, gamma=rates, beta=beta, passes=passes, initial_coupling=1)
fit = recon.fit(fenced, data, method=flow, graph=coupling != 0, progress=False)

# %% [markdown]
# The accuracy is the share of links whose relative error is small enough, and there are two
# readings of that. At the paper's $\rho = 0.1$, its *printed formula* passes a link that is off by
# 90%. The *strict* one asks for 10%:
#
# $$
# \frac{|\hat A_{ij} - A_{ij}|}{A_{ij}} \le
# \begin{cases} \rho & \text{strict,} \\ 1 - \rho & \text{printed formula.} \end{cases}
# $$

# %%
real = coupling != 0
relative = abs(fit.coupling.values[real] / coupling[real] - 1)
print(f"strict: {np.mean(relative <= 0.1):.1%} of {real.sum()} links")
print(f"printed formula: {np.mean(relative <= 0.9):.1%}")

# %% [markdown]
# ## The sweep
#
# `recon.sweep` repeats this for every shape of network and every realisation, on all cores; it
# takes some minutes. `recon.metrics` has both accuracies. We add the paper's one rate *as printed*
# and the default fit, and leave out the halved update, which fails like the printed one in Fig. 8.
# Every realisation counts, whether or not its fit converged.

# %%
printed_flow = recon.GradientFlow(alpha, 2 * gamma, passes=passes, initial_coupling=1)
methods = {AS_PRINTED: printed_flow, neurons.TUNED: flow, DEFAULT: None}
MEASURES = {"strict": recon.metrics.accuracy, "printed formula": recon.metrics.paper_accuracy}
scans = {"size": [(n, degree) for n in sizes], "degree": [(size, k) for k in degrees]}
shapes = sorted({*scans["size"], *scans["degree"]})


def experiment(shape, realisation):
    coupling, data = realise(*shapes[shape], realisation)
    fits = [
        recon.fit(fenced if how else model, data, method=how, graph=coupling != 0, progress=False)
        for how in methods.values()
    ]
    scores = {
        name: ("variant", [measure(fit.coupling, coupling) for fit in fits])
        for name, measure in MEASURES.items()
    }
    return xr.Dataset(scores, coords={"variant": list(methods)})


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
        places = ", ".join(map(str, across[scan][0]))
        return bool(means.min() >= level), f"{text} at {scan} {places}"

    return judge(f"{paper} ({measure}).", test, {method: method for method in methods})


NEAR = PAPER_LEVEL - 5
page.show_claims(
    *(claim("Accuracy is above 95% at every size", "size", m, PAPER_LEVEL) for m in MEASURES),
    *(
        claim(f"It is near 95%, read as {NEAR}% or more, at every degree", "degree", m, NEAR)
        for m in MEASURES
    ),
    gist="Over 95% of the weights are found, at any size",
)

# %% [markdown]
# ## Try changing
#
# These need only the cells above the sweep.
#
# - `size = 100` is the size of [Fig. 6](fig06_small_world.py). The one fit takes a few seconds, and
#   both accuracies stay within a few points of those at 10 nodes.
# - `samples = 20_000` leaves the accuracies where they were. At fixed rates the flow forgets old
#   data, so a longer record does not average its errors away.
