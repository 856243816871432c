# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. S7: neurons in synchrony
#
# A hub neuron listens to two others, with weights 4 and 6. If those two move as one, the hub feels
# only the sum of the weights, and no method can split it. What does each method report then, and
# how much does a small difference between the two help?

# %%
import numpy as np
import pandas as pd

import recon
from companion import neurons, page, plots, scoring
from companion.claims import DEFAULT, judge, score

page.begin()

# %% tags=["parameters"]
into_hub = [4.0, 6.0]
from_hub = 2.5
common = {"a": 0.3, "b": 0.5, "c": -0.04}
detuned = {"a": 0.4, "b": 0.5, "c": -0.03}  # node 1, in the second case
alpha = 5.0  # the settings of Fig. 8
gamma = 0.5
rates = {"a": 0.2, "b": 0.04, "c": 0.004, "coupling": 0.05, "correction": 15.0}  # found by trial
beta = 0.4
samples = 500_000  # 0.01 time units apart
default_samples = 10_000  # the default fit gets only the first of them
tolerance = 0.05
seed = 0

# %% [markdown]
# ## The model
#
# The neurons are those of [Fig. 8](fig08_neuron_network.py), without noise:
#
# $$
# \dot v_i = v_i - v_i^3 - w_i - \sum_j A_{ij} (v_j - v_i), \qquad
# \dot w_i = a_i + b_i v_i + c_i w_i
# $$
#
# Node 0 is the hub. Apart from the minus sign, its input is
#
# $$
# (A_{01} + A_{02}) \Big(\frac{v_1 + v_2}{2} - v_0\Big) + (A_{01} - A_{02}) \, \frac{v_1 - v_2}{2},
# $$
#
# so the difference of its two links acts only through the gap $v_1 - v_2$.

# %%
model = recon.Model(
    {"v": "v - v^3 - w", "w": "a + b*v + c*w"},
    parameters={"a": 0, "b": 0, "c": 0},  # starting guesses
    coupling={"v": "-(v_j - v)"},
)

# %% [markdown]
# ## The data
#
# The hub drives nodes 1 and 2 equally, and with equal parameters they fall into step by
# themselves. To part them, node 1 takes the paper's second set of parameters. We drop the start of
# each run, where the two still differ, and keep only $v$.

# %%
TRANSIENT = 20_000
IN_STEP, NEAR = "in synchrony", "near synchrony"
coupling = np.array([[0, *into_hub], [from_hub, 0, 0], [from_hub, 0, 0]])
cases = {IN_STEP: common, NEAR: {k: [v, detuned[k], v] for k, v in common.items()}}
times = np.arange(-TRANSIENT, samples) * 0.01
records = {}
for case, values in cases.items():
    run = recon.simulate(model, times, parameters=values, graph=coupling, seed=seed, progress=False)
    records[case] = run[["v"]].isel(time=slice(TRANSIENT, None))

# %% [markdown]
# ## One fit by the paper's scheme, for each case
#
# The four links are known to exist; their weights, the node parameters and $w$ are not known. As
# in Fig. 8 the flow (see [the method](the_method.py)) has *separate rates* and distant bounds.

# %%
links = coupling != 0
fenced = model.replace(bounds=dict.fromkeys(["a", "b", "c", "coupling"], (-20, 20)))
flow = recon.GradientFlow(alpha, gamma=rates, beta=beta, initial_coupling=1)
tuned = {
    case: recon.fit(fenced, data, method=flow, graph=links, progress=False)
    for case, data in records.items()
}

hub = {"true": into_hub} | {case: fit.coupling.values[0, 1:] for case, fit in tuned.items()}
pd.DataFrame(hub, index=["from node 1", "from node 2"]).round(2)

# %% [markdown]
# The flow returns two numbers either way. The default fit also says what they are worth:

# %%
default = {}
for case, data in records.items():
    fit = recon.fit(model, data.isel(time=slice(default_samples)), graph=links, progress=False)
    weights, stderr = fit.coupling.values[0, 1:], fit.coupling_stderr.values[0, 1:]
    print(f"{case}: {weights[0]:.3f} ± {stderr[0]:.1g} and {weights[1]:.3f} ± {stderr[1]:.1g}")
    print(f"  {fit.message}")
    default[case] = fit

# %% [markdown]
# ## The figure
#
# We add the paper's one rate for all unknowns, *as printed* and with the *update halved*.

# %%
fits = {
    case: neurons.at_one_rate(fenced, data, alpha, gamma, links)
    | {neurons.TUNED: tuned[case], DEFAULT: default[case]}
    for case, data in records.items()
}

# %%
figure, grid = plots.panels(2, 3)
span = (-0.2 * max(into_hub), 2.2 * max(into_hub))
for (series, learning, final), (case, found) in zip(grid, fits.items(), strict=True):
    v = records[case]["v"][:6_000]
    series.plot(v["time"], v[:, 0], color="0.7", label="hub")
    series.plot(v["time"], v[:, 1], color="C5", linewidth=2.5, label="node 1")
    series.plot(v["time"], v[:, 2], color="0.15", linewidth=0.8, label="node 2")
    series.set(title=case, xlabel="time", ylabel="potential $v$")

    history = tuned[case].history
    steps, weights = history["step"] / 1000, history["coupling"].values[:, 0]
    learning.plot(steps, weights[:, 1], color="C5", linewidth=2)
    learning.plot(steps, weights[:, 2], color="0.15", linewidth=0.6)
    learning.set(title=neurons.TUNED, xlabel="samples used (thousands)")
    learning.set(ylim=(0, 1.25 * max(into_hub)))

    for place, fit in enumerate(found.values()):
        across, values = place + np.array([-0.15, 0.15]), fit.coupling.values[0, 1:]
        margin = scoring.Z95 * fit.coupling_stderr.values[0, 1:]
        ends = np.clip([values - margin, values + margin], *span)
        final.vlines(across, *ends, color=["C5", "0.15"], linewidth=1)
        final.scatter(across, values.clip(*span), s=18, c=["C5", "0.15"], zorder=3, clip_on=False)
    final.set_xticks(range(len(found)), [name.replace(" ", "\n") for name in found], fontsize=7)
    final.set(title="final estimates", xlim=(-0.5, 3.5), ylim=span)
    for axes in (learning, final):
        axes.set(ylabel="link into the hub")
        for weight in into_hub:
            axes.axhline(weight, label="true", **plots.TRUE_LINE)

page.show_figure(
    plots.finish(figure),
    "Three neurons, with nodes 1 and 2 alike (top) or slightly different (bottom). Each link into "
    "the hub has the colour of its source. In C and F the default fit has 95% intervals, which are "
    "infinite where they fill the panel; an estimate beyond the panel sits on its edge.",
)

# %% [markdown]
# ## What it shows
#
# In synchrony the two links get the same gradient, so from equal starts they stay equal and share
# the sum. The average is an accident of the start, and nothing in the flow's curves warns of it.
# The default fit lands on the same pair, but gives it infinite error bars and names the nodes.
#
# Near synchrony the flow learns the sum quickly and the difference slowly, because only the small
# gap between the two neurons pushes on the difference. The estimates also ripple with each spike,
# so we time their arrival on means over short stretches of the run.


# %%
def near_to(target):
    def test(fit):
        values = fit.coupling.values[0, 1:]
        holds = np.all(abs(values / target - 1) <= tolerance)
        return bool(holds), f"{values[0]:.2f} and {values[1]:.2f}"

    return test


def arrival(fit, signs):
    """The step from which the sum or the difference of the two links stays near its true value."""
    history = fit.history["coupling"].coarsen(step=40, boundary="trim").mean()
    steps, weights = history["step"].values, history.values[:, 0, 1:]
    outside = ~(abs((weights - into_hub) @ signs) <= tolerance * sum(into_hub))
    last = steps[outside].max(initial=0)
    return round(steps[steps > last][0], -3) if last < 0.9 * steps[-1] else np.inf


def splits_slowly(fit):
    total, split = arrival(fit, [1, 1]), arrival(fit, [1, -1])
    first, second = (f"from step {s:,.0f}" if s < np.inf else "never" for s in (total, split))
    return bool(total < split < np.inf), f"sum settled: {first}; difference settled: {second}"


def warns_only_in_synchrony():
    flags = [fits[case][DEFAULT].unidentifiable for case in cases]
    text = "; ".join(
        f"{case}: {', '.join(flag) or 'nothing'}" for case, flag in zip(cases, flags, strict=True)
    )
    return flags == [["coupling"], []], f"unidentifiable {text}"


flows = {name: fit for name, fit in fits[NEAR].items() if name != DEFAULT}
average = near_to(np.mean(into_hub))
page.show_claims(
    judge("In synchrony both links come out as their average.", average, fits[IN_STEP]),
    judge("Near synchrony the true links are found.", near_to(np.array(into_hub)), fits[NEAR]),
    judge("Telling them apart is slow.", splits_slowly, flows),
    score(
        "Links are called unidentifiable in synchrony, and only then.", warns_only_in_synchrony()
    ),
    gist="Neurons in synchrony yield only their mean link",
)

# %% [markdown]
# ## Try changing
#
# Each of these shows in the table of the flow's two fits.
#
# - `into_hub = [1.0, 9.0]` has the same sum. In synchrony the flow still gives 5 and 5; near it,
#   about 1 and 9.
# - Pass `start={"coupling": links * [1, 3, 1]}` to the flow's `recon.fit`, so that the link from
#   node 1 starts 2 above the other. In synchrony it stays 2 above, and the answer is 6 and 4: the
#   wrong way round.
# - `detuned = {"a": 0.31, "b": 0.5, "c": -0.04}` moves closer to synchrony. The two links have
#   barely parted when the record ends.
