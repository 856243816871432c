# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 9: one neuron's parameters and its hidden variable
#
# [Fig. 8](fig08_neuron_network.py) scores a whole network at the end of the run. Here we watch one
# of its neurons: how do its $a$, $b$ and $c$ travel from 0, and how well is its unmeasured $w$
# recovered?

# %%
import networkx as nx
import numpy as np
import pandas as pd

import recon
from companion import networks, neurons, page, plots, scoring
from companion.claims import AS_PRINTED, DEFAULT, judge

page.begin()

# %% tags=["parameters"]
nodes = 25
degree = 4
node = 0  # the one to show
noise = 0.01  # D
samples = 60_000
time_step = 0.1
alpha = 5.0
gamma = 0.5
rates = {"a": 0.1, "b": 0.15, "c": 0.01, "coupling": 0.03, "correction": 5.0}
tolerance = 0.1  # relative, on each parameter
state_tolerance = 0.1  # on the RMS error of w, relative to its spread
seed = 0

# %% [markdown]
# ## The model and the data
#
# The network is that of Fig. 8, with white noise on both equations:
#
# $$
# \dot v_i = v_i - v_i^3 - w_i - \sum_j A_{ij} (v_j - v_i), \qquad
# \dot w_i = a_i + b_i v_i + c_i w_i
# $$
#
# The record is shorter and coarser. We keep the true $w$ aside, to compare with.

# %%
model = recon.Model(
    {"v": "v - v^3 - w", "w": "a + b*v + c*w"},
    parameters={"a": 0, "b": 0, "c": 0},  # starting guesses
    coupling={"v": "-(v_j - v)"},
)

# %%
ranges = {"a": (0.3, 0.5), "b": (0.5, 0.7), "c": (-0.04, -0.03)}
rng = np.random.default_rng(seed)
graph = nx.gnm_random_graph(nodes, round(nodes * degree / 2), seed=int(rng.integers(2**31)))
coupling = nx.to_numpy_array(graph) * rng.uniform(0, 1, (nodes, nodes))
parameters = {name: rng.uniform(low, high, nodes) for name, (low, high) in ranges.items()}

run = recon.simulate(
    model,
    np.arange(samples) * time_step,
    parameters=parameters,
    initial={name: rng.uniform(-1, 1, nodes) for name in "vw"},
    graph=coupling,
    process_noise=noise,
    seed=rng,
    progress=False,
)
data = run[["v"]]  # all that a fit sees

# %% [markdown]
# ## One fit by the paper's scheme
#
# The scheme (see [the method](the_method.py)) rebuilds the hidden variable by running its equation
# with the measured $v_i$ and the estimates of the moment:
#
# $$
# \dot{\hat w}_i = \hat a_i + \hat b_i v_i + \hat c_i \hat w_i + e_i.
# $$
#
# The correction $e_i$ is learned like a parameter. It steers $\hat w_i$ towards the value that
# explains $\dot v_i$, and the cost $\beta e_i^2$ keeps it from standing in for $a_i$. The fit
# returns $\hat w$ in `fit.states`, and the path of the estimates in `fit.history`. The *separate
# rates* and the distant bounds are those of Fig. 8, and all links are unknown.

# %%
fenced = model.replace(bounds=dict.fromkeys(["a", "b", "c", "coupling"], (-20, 20)))
flow = recon.GradientFlow(alpha, gamma=rates, initial_coupling=1)
fit = recon.fit(fenced, data, method=flow, progress=False)

own = {name: values[node] for name, values in parameters.items()}
estimates = {name: fit.parameters[name].values[node] for name in own}
pd.DataFrame([own, estimates], index=["true", "estimated"]).round(3)


# %%
def state_error(fit):
    """The median node's RMS error in w over the last tenth, relative to the spread of w."""
    miss = (fit.states["w"] - run["w"]).values[-samples // 10 :]
    relative = np.sqrt(np.mean(miss**2, axis=0)) / run["w"].values.std(axis=0)
    return np.median(np.where(np.isnan(relative), np.inf, relative))


print(f"w is off by {state_error(fit):.0%} of its spread")

# %% [markdown]
# ## The figure
#
# We add the paper's one rate for all unknowns, *as printed* and with the *update halved*, and the
# default fit.

# %%
fits = neurons.at_one_rate(fenced, data, alpha, gamma)
fits[neurons.TUNED] = fit
fits[DEFAULT] = recon.fit(model, data, progress=False)

# %%
figure, grid = plots.panels(2, 3)
(v_axes, *history_axes), w_axes = grid
last = {"node": node, "time": slice(-round(60 / time_step), None)}
end = run.isel(last)
v_axes.plot(end["time"], end["v"], color="0.2", linewidth=0.8)
v_axes.set(title="measured", xlabel="time", ylabel="potential $v$")

for axes, name in zip(history_axes, [AS_PRINTED, neurons.TUNED], strict=True):
    history = fits[name].history.isel(node=node)
    for key, colour in zip(own, ["C4", "C5", "0.45"], strict=True):
        axes.plot(history["step"] / 1000, history[key], color=colour, lw=0.8, label=f"${key}$")
        axes.axhline(own[key], label="true", zorder=3, **plots.TRUE_LINE)
        if name == neurons.TUNED:
            edge = axes.get_yaxis_transform()
            axes.text(1.01, own[key], f"${key}$", color=colour, va="center", transform=edge)
    axes.set(title=name, xlabel="samples used (thousands)", ylabel="estimate")

for axes, name in zip(w_axes, [AS_PRINTED, neurons.TUNED, DEFAULT], strict=True):
    colour = f"C{list(fits).index(name)}"
    axes.plot(end["time"], fits[name].states["w"].isel(last), color=colour, linewidth=1.8)
    axes.plot(end["time"], end["w"], **plots.TRUE_LINE)
    axes.set(title=name, xlabel="time", ylabel="hidden $w$")
w_axes[2].sharey(w_axes[1])

page.show_figure(
    plots.finish(figure),
    f"Node {node} of the network of Fig. 8, from {samples:,} samples taken {time_step:g} apart. A "
    "is its potential at the end of the record, and D to F are its hidden w over the same time. B "
    "and C follow its parameters under two flows, on different scales.",
)

# %% [markdown]
# ## What it shows
#
# At the paper's rate the swings grow until they meet the bounds. With separate rates they die down
# and $b$ arrives, but $a$ and $c$ drift off together: a higher $a$ makes up for a lower $c$. The
# flow's $w$ has the right rhythm, but it is a smooth curve driven by $v$, and misses the kicks
# that the true $w$ receives. The default fit reads those kicks from their effect on $v$.
#
# The figure shows one neuron, but the scores take the median over all of them.

# %%
truth = networks.Network(coupling, parameters, run)


def finds_parameters(fit):
    true = np.column_stack(list(truth.parameters.values()))
    medians = np.median(networks.node_errors(fit, truth) / abs(true), axis=0)
    text = ", ".join(f"{scoring.percent(m)} in {key}" for key, m in zip(own, medians, strict=True))
    return bool(medians.max() <= tolerance), f"median error {text}"


def recovers_w(fit):
    error = state_error(fit)
    return bool(error <= state_tolerance), f"RMS error {scoring.percent(error)} of its spread"


page.show_claims(
    judge("A node's parameters go from 0 to their true values.", finds_parameters, fits),
    judge("The reconstructed w lies on the true one.", recovers_w, fits),
    gist="A neuron's parameters go from 0 to their true values",
)

# %% [markdown]
# ## Try changing
#
# - `noise = 0.001` weakens the kicks. The flow's $a$ and $c$ end much nearer the truth, and the
#   error in $w$ falls below a tenth of its spread.
# - `"correction": 0.0` in `rates` takes away the feedback on $w$. Its error grows by more than
#   half, and $a$ and $c$ drift about twice as far.
