# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. S2: recycling a short record
#
# The flow needs tens of thousands of samples, and an experiment may give only a few thousand. The
# paper's remedy is to play the record in a loop. But the end of a chaotic record does not join its
# start: at each seam $x$ jumps, and the hidden states are left somewhere else on the attractor.
# Does the flow of [the method](the_method.py) get over that?

# %%
import numpy as np

import recon
from companion import lorenz, page, plots, scoring
from companion.claims import judge

page.begin()

# %% [markdown]
# ## Set-up
#
# The size of the jump depends on where the record happens to end, so we try several records.

# %% tags=["parameters"]
truth = {"a": 10.0, "r": 28.0, "b": 2.6}
alpha = 3.0  # the rate at which the cost forgets
gamma = 0.01  # the learning rate
samples = 5_000  # 0.01 time units apart
passes = 40
tolerance = 0.05  # on the worst parameter
runs = 8
seed = 0

# %% [markdown]
# ## The model and the data
#
# The Lorenz system is
#
# $$
# \dot x = a(y - x), \qquad \dot y = rx - y - xz, \qquad \dot z = xy - bz.
# $$
#
# Each run starts at random, and we drop the 20 time units in which it falls onto the attractor. A
# fit sees only $x$, and starts from $a = r = b = 1$.

# %%
model = recon.Model(
    {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"}, parameters={"a": 1, "r": 1, "b": 1}
)


def record():
    rng = np.random.default_rng(seed)
    for _ in range(runs):
        yield recon.simulate(
            model,
            np.arange(-2_000, samples) * 0.01,
            parameters=truth,
            initial=dict(zip("xyz", rng.normal([0, 0, 20], 5), strict=True)),
            seed=int(rng.integers(2**31)),
            progress=False,
        ).sel(time=slice(0, None))


orbits = list(record())

# %% [markdown]
# ## One fit
#
# `passes` plays the record in a loop. With `settle=0` the flow runs straight through each seam, as
# in the paper.

# %%
flow = recon.GradientFlow(alpha=alpha, gamma=gamma, passes=passes, settle=0)
fit = recon.fit(model, orbits[0][["x"]], method=flow, progress=False)
fit.table()[["estimate"]].assign(true=truth).round(3)

# %% [markdown]
# ## Every record, three ways
#
# We run the update as printed, $\dot p = -2\gamma H$, and halved as above. The third flow leaves
# out `settle=0`, and so holds the parameters still after each seam while the copy catches up.

# %%
methods = lorenz.both_updates(alpha, gamma, passes=passes, settle=0)
methods["halved, held at the seams"] = recon.GradientFlow(alpha, gamma, passes=passes)
fits = lorenz.fit_from_x(model, orbits, methods)


def errors_by_pass(fit):
    """The worst error as the run goes on, against the number of passes made."""
    return fit.history["step"].values / (samples - 1), scoring.worst_error(fit.history, truth)


# %% [markdown]
# ## The figure

# %%
figure, grid = plots.panels(2, len(methods))
for (whole, close_up), (variant, found) in zip(grid.T, fits.items(), strict=True):
    plots.plot_history(whole, found[:1], truth, variant)
    for run, fit in enumerate(found):
        made, errors = errors_by_pass(fit)
        shown = made >= passes - 3
        style = {"color": "0.8", "linewidth": 0.6, "zorder": 1} if run else {"color": "black"}
        close_up.semilogy(made[shown], 100 * errors[shown], **style)
    close_up.set(title=variant, xlabel="passes made", ylabel="worst error (%)", ylim=(1e-3, 300))
    close_up.set_xticks(range(max(passes - 3, 0), passes + 1))
    close_up.grid(axis="x")

page.show_figure(
    plots.finish(figure),
    f"The gradient flow on {samples:,} samples used {passes} times, at α = {alpha:g}, "
    f"γ = {gamma:g}. Below, the last three passes, with the seams as vertical lines. The first of "
    f"{runs} records is drawn, with the others in grey below.",
)

# %% [markdown]
# ## What it shows
#
# Just after a seam the prediction of $\dot x$ is badly wrong through no fault of the parameters,
# but they take the blame and are thrown off. They spend the rest of the pass recovering, so their
# average is biased, by an amount that depends on the record. Holding them still until the hidden
# states have caught up all but removes the jolt.


# %%
def finds_the_truth(found):
    return scoring.within(scoring.final_errors(found, truth), tolerance)


def jolts_and_recovers(found):
    peaks, ends = [], []
    for made, errors in map(errors_by_pass, found):
        peaks.append(errors[made >= min(passes - 1, made[-1])].max())
        ends.append(errors[-1])
    peak, end = np.median(peaks), np.median(ends)
    measured = f"median error peaks at {scoring.percent(peak)}, ends at {scoring.percent(end)}"
    return bool(end <= tolerance < peak), measured


page.show_claims(
    judge("Recycling 5,000 samples leads to the right values.", finds_the_truth, fits),
    judge(
        "Each seam jolts the estimates, which recover before the next.", jolts_and_recovers, fits
    ),
    gist="A short record can be recycled",
)

# %% [markdown]
# ## Try changing
#
# - `samples = 1_000` with `passes = 200` leaves no time to recover between seams. Run straight
#   through them, the flow ends much further off.
# - `gamma = 0.005` with `passes = 80` softens each jolt, but slows each recovery as well. With the
#   update halved the bias stays much the same; only holding the parameters removes it.
