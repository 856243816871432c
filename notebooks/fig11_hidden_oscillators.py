# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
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
import networkx as nx
import numpy as np

import recon
from companion import lorenz, networks, oscillators, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge, score
from companion.oscillators import PRIMED, TUNED

page.begin()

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
# ## The model
#
# Each of $N$ phases turns at its own frequency, and is pulled towards its neighbours:
#
# $$
# \dot\theta_i = \omega_i + \sum_j w_{ij}\sin(\theta_j - \theta_i),
# \qquad w_{ij} = \frac{K}{N}a_{ij},
# $$
#
# where $a_{ij}$ is 1 for a link and 0 otherwise. The unknowns are the $\omega_i$, guessed to be 1,
# and the couplings $w_{ij}$. In the code, `theta_j` is the neighbour's phase.

# %%
model = recon.Model(
    {"theta": "omega"}, {"omega": 1}, coupling={"theta": "sin(theta_j - theta)"}, angles=["theta"]
)

# %% [markdown]
# ## The data
#
# We draw random graphs until one is connected and has enough nodes that are not neighbours. Those
# are numbered last, and cut from the record. There is no noise.

# %%
rng, weight = np.random.default_rng(seed), strength / nodes
for _ in range(10_000):
    graph = nx.gnm_random_graph(nodes, round(nodes * degree / 2), int(rng.integers(2**31)))
    apart = nx.maximal_independent_set(graph, seed=int(rng.integers(2**31)))[:hidden]
    if len(apart) == hidden and nx.is_connected(graph):
        break
else:
    raise ValueError(f"found no connected graph with {hidden} nodes apart")
order = [node for node in graph if node not in apart] + apart
coupling = weight * nx.to_numpy_array(graph, order)

omega = rng.uniform(0, spread, nodes)
run = recon.simulate(
    model,
    np.arange(samples) * time_step,
    parameters={"omega": omega},
    initial={"theta": rng.uniform(0, 2 * np.pi, nodes)},
    graph=coupling,
    progress=False,
)
data = run.isel(node=slice(nodes - hidden))

# %% [markdown]
# ## One fit
#
# The paper's flow (see [the method](the_method.py)) integrates the hidden phases beside the
# measured ones, and moves the unknowns to shrink the measured nodes' residuals. A hidden node has
# no residual of its own, so we ask for exact sensitivities, which carry its effect to the others.
# Every pair is a candidate link, equally strong both ways, that starts at $a_{ij} = 0.5$. The
# printed update is `GradientFlow` with $2\gamma$; see [the departures](../docs/departures.md).

# %%
network = {"hidden_nodes": hidden, "symmetric": True, "progress": False}
links = {"initial_coupling": weight / 2, "sensitivities": "exact"}
fit = recon.fit(model, data, method=recon.GradientFlow(alpha, 2 * gamma, **links), **network)

print("hidden frequencies, true: ", np.sort(omega[-hidden:]).round(2))
print("hidden frequencies, found:", np.sort(fit.parameters["omega"][-hidden:]).round(2))
print(f"links found within 10%: {recon.metrics.accuracy(fit, coupling):.0%}")

# %% [markdown]
# ## Helping the flow
#
# That start has two flaws. The hidden nodes begin as copies of one another, and the equations give
# them no reason to part. And a guessed oscillator at the wrong frequency slides past the real one,
# so that its gradient averages to nothing.
#
# The default fit needs no start: it looks for the hidden nodes' spectral lines in what the measured
# nodes leave unexplained. With `hidden_nodes="auto"` it adds nodes until nothing is left.

# %%
short = data.isel(time=slice(default_samples))
default = recon.fit(model, short, **network)
counted = recon.fit(model, short, **network | {"hidden_nodes": "auto"})
print("hidden frequencies, default fit:", default.parameters["omega"].values[-hidden:].round(2))
print("hidden nodes counted:", len(counted.hidden_nodes))

# %% [markdown]
# We halve the update, and then add two flows with *frequencies given*: they start from those of the
# default fit, rounded to one decimal. The second also has *separate rates*, with a quick and cheap
# correction that can hold a hidden phase in step. A hidden phase is felt in proportion to $w^2$,
# which sets the scale. Both lean on the default fit, so neither shows that the flow could find the
# nodes alone.

# %%
given = {"omega": default.parameters["omega"].fillna(1).values.round(1)}
rates = tuning | {"correction": tuning["correction"] / weight**2}
beta = rates.pop("beta") * weight**2
halved = recon.GradientFlow(alpha, gamma, **links)
separate = recon.GradientFlow(alpha, rates, beta, **links)
fits = {
    AS_PRINTED: fit,
    lorenz.HALVED: recon.fit(model, data, method=halved, **network),
    PRIMED: recon.fit(model, data, method=halved, start=given, **network),
    TUNED: recon.fit(model, data, method=separate, start=given, **network),
    DEFAULT: default,
}

# %% [markdown]
# The data cannot say which hidden node is which, so we match them to the true ones before scoring.
# The *strict* accuracy is the percentage of real links found within 10%. The paper's *printed
# formula* passes a link that is off by 90%.

# %%
fits = oscillators.matched(fits, coupling)
accuracy = oscillators.accuracies(fits, coupling, hidden)
accuracy.to_pandas().round(1)

# %% [markdown]
# ## The figure

# %%
own = oscillators.touching(nodes, hidden)
figure, grid = plots.panels(2, 2)
oscillators.plot_graph(grid[0, 0], coupling, hidden)
oscillators.plot_frequencies(grid[0, 1], fits[AS_PRINTED], omega, slice(-hidden, None), AS_PRINTED)
oscillators.plot_link_history(grid[1, 0], fits[TUNED], coupling, own, TUNED)
shown = {method: fits[method] for method in (AS_PRINTED, TUNED, DEFAULT)}
oscillators.plot_links(grid[1, 1], shown, coupling, own, size=3)
grid[1, 1].set(title="final estimates")

page.show_figure(
    plots.finish(figure),
    f"{nodes} oscillators with K = {strength:g}, {hidden} of them hidden. The estimates in B lie "
    "on one another. C and D show the pairs that include a hidden node; in C, non-links are grey. "
    f"{oscillators.describe(samples, time_step, default_samples, tuning)}",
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


# %%
def accurate(method):
    overall, unseen, _ = (float(accuracy[m].sel(variant=method)) for m in oscillators.MEASURES)
    text = f"{overall:.0f}% of links within 10%, and {unseen:.0f}% of the hidden nodes' links"
    return min(overall, unseen) > 90, text


count, pairs = len(counted.hidden_nodes), networks.all_pairs(nodes)
counted_accuracy = recon.metrics.accuracy(counted, coupling)
claims = [
    judge(
        "The hidden frequencies converge to within a few percent.",
        lambda fit: oscillators.finds_the_frequencies(fit, omega, hidden, frequency_tolerance),
        {method: fit for method, fit in fits.items() if method not in (PRIMED, TUNED)},
    ),
    judge(
        "The weights of the real links are recovered (our bar: over 90% of them).",
        accurate,
        {method: method for method in fits},
    ),
    judge(
        "Every pair is right: real links get their weight, and spurious ones end near zero.",
        lambda fit: oscillators.finds_the_weights(fit, coupling, pairs, link_tolerance),
        fits,
    ),
    score(
        'Beyond the paper: `hidden_nodes="auto"` finds how many nodes are hidden.',
        (count == hidden, f"{count} for {hidden}, with {counted_accuracy:.0%} of links within 10%"),
    ),
]
page.show_claims(*claims, gist="The links of four unmeasured oscillators are recovered", lead=1)

# %% [markdown]
# ## Try changing
#
# These need only the cells down to "One fit".
#
# - `hidden = 1` leaves no copies to tell apart. The hidden frequency still stops short of the true
#   one, so the symmetry is not the only flaw.
# - `spread = 2` puts every frequency near the starting guess, but also near the others. The hidden
#   estimates now part a little, and not one link is found.
# - `gamma = 0.1` slows the flow. The four estimates stay together, nearer their start, and as many
#   links are found as before.
