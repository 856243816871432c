# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. S3: the cost along the way
#
# Gradient descent on a fixed landscape only ever goes down. The flow's cost $\Delta$ is no such
# landscape: it weighs the latest stretch of a chaotic orbit, so the ground moves underfoot. What
# does $\Delta$ do on the way to the answer, and does it tell us when we have arrived?

# %%
import networkx as nx
import numpy as np

import recon
from companion import lorenz_networks, networks, page, plots, scoring
from companion.claims import DEFAULT, judge

page.begin()

# %% tags=["parameters"]
nodes = 8
degree = 2
weights = [0.1, 0.2, 0.3]
noise = 0.01  # D
alpha = 3.0  # the paper's decay rate
gamma = 0.01  # and its learning rate
separate_alpha = 5.0
rates = {"default": 0.03, "b": 0.003, "coupling": 0.001}
initial_coupling = 1.0  # where the flows start every link
samples = 300_000  # 0.01 time units apart
default_samples = 20_000  # the default fit sees only these
collapse = 0.01
seed = 0

# %% [markdown]
# ## The model and its cost
#
# This is the experiment of [Fig. S1](figS1_eight_nodes.py): Lorenz nodes, measured in $x$ and
# coupled through $y$.
#
# $$
# \begin{aligned}
# \dot x_i &= a_i (y_i - x_i), \\
# \dot y_i &= r_i x_i - y_i - x_i z_i + \sum_j A_{ij} (y_j - y_i), \\
# \dot z_i &= x_i y_i - b_i z_i.
# \end{aligned}
# $$
#
# The flow adds a correction $e$ to each hidden equation. Its cost holds those, and the mismatch in
# the measured equations, over a past that fades at the rate $\alpha$:
#
# $$
# \Delta(t) = \int_0^t \exp(-\alpha (t - s)) \sum_i
# \left[ \big(\dot x_i - \hat a_i (\hat y_i - x_i)\big)^2 +
# \beta (e_{y,i}^2 + e_{z,i}^2) \right] ds.
# $$
#
# Hats mark estimates, so $\Delta$ needs nothing but the data. [The method](the_method.py) derives
# the flow from it.

# %%
model = recon.Model(
    {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"},
    {"a": 1, "r": 1, "b": 1},  # where every fit starts
    coupling={"y": "y_j - y"},
)

# %% [markdown]
# ## The data

# %%
rng = np.random.default_rng(seed)
graph = nx.gnm_random_graph(nodes, round(nodes * degree / 2), seed=int(rng.integers(2**31)))
coupling = nx.to_numpy_array(graph) * rng.choice(weights, (nodes, nodes))
ranges = {"a": (10, 12), "r": (28, 30), "b": (2.6, 2.8)}
true = {name: rng.uniform(*ends, nodes) for name, ends in ranges.items()}
box = {"x": (-15, 15), "y": (-15, 15), "z": (10, 40)}
start = {name: rng.uniform(*ends, nodes) for name, ends in box.items()}

run = recon.simulate(
    model,
    np.arange(-2_000, samples) * 0.01,
    parameters=true,
    initial=start,
    graph=coupling,
    process_noise=noise,
    seed=rng,
    progress=False,
).sel(time=slice(0, None))  # without the fall onto the attractor
data = run[["x"]]

# %% [markdown]
# ## One fit
#
# We use the *separate rates* of [Fig. 5](fig05_unknown_links.py). `fit.history` holds the cost
# beside the estimates; here is its median in each tenth of the run.

# %%
flow = recon.GradientFlow(alpha=separate_alpha, gamma=rates, initial_coupling=initial_coupling)
fit = recon.fit(model, data, method=flow, progress=False)

tenths = np.array_split(fit.history["cost"].values[1:], 10)
print(*(f"{np.median(tenth):.1f}" for tenth in tenths), sep="  ")

# %% [markdown]
# ## The figure
#
# The same data also goes to the paper's one rate, in both readings of its update (see
# [Fig. 2](fig02_learning_rate.py)). Beside the cost is the error of the links, which no method gets
# to see. The default fit does not run along the record, so only its result is marked.

# %%
fits = lorenz_networks.compare(
    model, data, fit, alpha, gamma, default_samples, initial_coupling=initial_coupling
)
flows = {method: found for method, found in fits.items() if method != DEFAULT}


def link_error(found):
    return np.median(abs(found.values - coupling)[..., networks.all_pairs(nodes)], axis=-1)


figure, ((cost_axes, error_axes),) = plots.panels(1, 2)
for method, found in flows.items():
    history = found.history.isel(step=slice(1, None))
    steps = history["step"] / 1000
    cost_axes.semilogy(steps, history["cost"], linewidth=0.6)
    error_axes.semilogy(steps, link_error(history["coupling"]), label=method)
error_axes.axhline(link_error(fits[DEFAULT].coupling), color="C3", label=DEFAULT)
cost_axes.set(title="what the flow sees", ylabel=r"cost $\Delta$")
error_axes.set(title="how wrong it is", ylabel="median error of the links")
for axes in (cost_axes, error_axes):
    axes.set(xlabel="samples used (thousands)")

page.show_figure(
    plots.finish(figure),
    f"The cost and the error of the candidate links on the {nodes} nodes of Fig. S1. "
    f"{lorenz_networks.describe(separate_alpha, rates)} A flow that blows up ends there. "
    f"The default fit uses the first {default_samples:,} samples.",
)

# %% [markdown]
# ## What it shows
#
# No flow's cost falls steadily. With separate rates it heaves about on a plateau, and then drops
# by orders of magnitude as the links come right, so it is a usable sign of arrival. It stops at a
# floor and not at zero: the noise cannot be fitted away, and a quiet node that the flow has lost
# adds a burst whenever it stirs. With one shared rate the cost never falls, and the two readings
# of the update lie on top of each other.
#
# We say that the cost *collapses* if its median over the last tenth of the run is below `collapse`
# times that over the first tenth.


# %%
def rises_and_collapses(fit):
    cost = fit.history["cost"].values[1:]
    first, *_, last = np.array_split(cost, 10)
    rising, ratio = np.mean(np.diff(first) > 0), np.median(last) / np.median(first)
    text = (
        f"rises in {scoring.percent(rising)} of early intervals, ends at {ratio:.2g} of its start"
    )
    return bool(rising > 0.25 and ratio < collapse), text


claim = judge(
    "The cost fluctuates at first, and then drops to almost nothing.",
    rises_and_collapses,
    flows,
)
page.show_claims(claim, gist="The cost fluctuates, then drops to almost nothing")

# %% [markdown]
# ## Try changing
#
# Each of these shows in the medians under "One fit".
#
# - `initial_coupling = 0` shortens the plateau, and the cost settles on a steady floor near 5.
# - `noise = 0` alone does not lower the floor, so here it is not the noise that sets it.
# - `noise = 0` with `degree = 1`, which damps the nodes less, takes the cost below 0.1.
