# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 9: one neuron's parameters and its hidden variable
#
# Fig. 8 scores a whole network at the end of the run. Here we watch one of its neurons: how do its
# $a$, $b$ and $c$ travel from 0, and how well is its unmeasured $w$ recovered?

# %%
import numpy as np

from companion import networks, neurons, page, plots, scoring
from companion.claims import AS_PRINTED, DEFAULT, judge

page.begin()

# %% [markdown]
# ## Set-up
#
# The network and the methods are those of Fig. 8, with all links unknown; the record is shorter and
# coarser. The figure shows one node, but the scores take the median over all of them.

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
# ## The run

# %%
rng = np.random.default_rng(seed)
truth = neurons.record(rng, networks.random_graph(rng, nodes, degree), samples, time_step, noise)
fits = neurons.fit_from_v(truth.run, neurons.methods(alpha, gamma, rates))

# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(2, 3)
(*history_axes, final_axes), (v_axes, *w_axes) = grid
colours = {name: f"C{index}" for index, name in enumerate(fits)}
own = {key: values[node] for key, values in truth.parameters.items()}

for axes, name in zip(history_axes, [AS_PRINTED, neurons.TUNED], strict=True):
    history = fits[name].history.isel(node=node)
    for key, colour in zip(own, ["C4", "C5", "0.45"], strict=True):
        axes.plot(history["step"] / 1000, history[key], color=colour, lw=0.8, label=f"${key}$")
        axes.axhline(own[key], label="true", zorder=3, **plots.TRUE_LINE)
        if name == neurons.TUNED:
            edge = axes.get_yaxis_transform()
            axes.text(1.01, own[key], f"${key}$", color=colour, va="center", transform=edge)
    axes.set(title=name, xlabel="samples used (thousands)", ylabel="estimate")
errors = {
    name: {f"${key}$": networks.node_errors(fit, truth)[:, k] for k, key in enumerate(own)}
    for name, fit in fits.items()
}
networks.plot_error_strips(final_axes, errors, "final errors, all nodes")

last = {"node": node, "time": slice(-round(60 / time_step), None)}
run = truth.run.isel(last)
v_axes.plot(run["time"], run["v"], color="0.2", linewidth=0.8)
v_axes.set(title="measured", xlabel="time", ylabel="potential $v$")
for axes, name in zip(w_axes, [neurons.TUNED, DEFAULT], strict=True):
    axes.plot(run["time"], fits[name].states["w"].isel(last), color=colours[name], linewidth=2.2)
    axes.plot(run["time"], run["w"], **plots.TRUE_LINE)
    axes.set(title=name, xlabel="time", ylabel="hidden $w$")
w_axes[1].sharey(w_axes[0])

page.show_figure(
    plots.finish(figure),
    f"Node {node} of the network of Fig. 8, from {samples:,} samples taken {time_step:g} apart. A "
    "and B follow its parameters under two flows, on different scales. C has a mark per node and a "
    "bar at the median. D to F show the end of the record.",
)

# %% [markdown]
# ## What it shows
#
# At the paper's rate the swings grow until they meet the fence of Fig. 8. With separate rates they
# die down and $b$ arrives, but $a$ and $c$ drift off together: a higher $a$ makes up for a lower
# $c$. The flow's $w$ has the right rhythm, but it is a smooth curve driven by $v$, and misses the
# kicks that the true $w$ receives. The default fit reads those kicks from their effect on $v$.


# %%
def finds_parameters(fit):
    true = np.column_stack(list(truth.parameters.values()))
    medians = np.median(networks.node_errors(fit, truth) / abs(true), axis=0)
    text = ", ".join(f"{scoring.percent(m)} in {key}" for key, m in zip(own, medians, strict=True))
    return bool(medians.max() <= tolerance), f"median error {text}"


def state_error(fit):
    """The median node's RMS error in w over the last tenth, relative to the spread of w."""
    miss = (fit.states["w"] - truth.run["w"]).values[-samples // 10 :]
    relative = np.sqrt(np.mean(miss**2, axis=0)) / truth.run["w"].values.std(axis=0)
    return np.median(np.where(np.isnan(relative), np.inf, relative))


def recovers_w(fit):
    error = state_error(fit)
    return bool(error <= state_tolerance), f"RMS error {scoring.percent(error)} of its spread"


page.show_claims(
    judge("A node's parameters go from 0 to their true values.", finds_parameters, fits),
    judge("The reconstructed w lies on the true one.", recovers_w, fits),
)

# %% [markdown]
# ## Try changing
#
# - `node = 1` shows another neuron; the scores stay as they are.
# - `rates` with `"correction": 0.0` takes away the feedback on $w$.
