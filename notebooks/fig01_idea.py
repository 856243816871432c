# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 1: drawing a hidden trajectory to the truth
#
# We know the form of a system's equations, but not its parameters, and we can measure only some of
# its variables. Can the rest be recovered? The test case is the Lorenz system, with $x$ measured
# and $y$, $z$, $a$, $r$, $b$ all unknown.
#
# The paper's idea is to run a copy of the hidden equations, fed with the measured $x$ and nudged
# by a small correction $e$. If the copy is wrong, the $\dot x$ that it predicts misses the measured
# one. A cost with a fading memory adds up the recent misses,
#
# $$
# \Delta(t) = \int_0^t e^{-\alpha(t-s)} \left[(\dot x - a(y - x))^2 + \beta e^2\right] ds,
# $$
#
# and the parameters $p$ slide down its gradient $H$ while the data streams past.
# [The method](the_method.py) derives the equations.

# %%
import numpy as np

import recon
from companion import lorenz, page, plots, scoring
from companion.claims import judge

page.begin()

# %% [markdown]
# ## Set-up
#
# Every unknown starts at 1, wherever the true orbit happens to be.

# %% tags=["parameters"]
truth = {"a": 10.0, "r": 28.0, "b": 2.6}
alpha = 3.0  # the rate at which the cost forgets
gamma = 0.01  # the learning rate
samples = 150_000  # 0.01 time units apart
tolerance = 0.01  # on the RMS error of y, relative to its spread
runs = 5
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
# This is the paper's scheme with the update $\dot p = -\gamma H$. Its estimates are means over the
# last tenth of the run, and `fit.states` holds the copy's $y$ and $z$.

# %%
flow = recon.GradientFlow(alpha=alpha, gamma=gamma)
fit = recon.fit(model, orbits[0][["x"]], method=flow, progress=False)
fit.table()[["estimate"]].assign(true=truth).round(3)

# %% [markdown]
# ## Every run, with both updates
#
# The paper prints the update as $\dot p = -2\gamma H$, which seems to count a factor 2 twice. We
# run it *as printed*, and with the *update halved* as above.

# %%
fits = lorenz.fit_from_x(model, orbits, lorenz.both_updates(alpha, gamma))

# %% [markdown]
# ## The figure

# %%
figure, ((early, late), (miss, cost)) = plots.panels(2, 2)
orbit = orbits[0]
plots.plot_states(early, fit, orbit, ["y"], slice(600), f"at the start, {lorenz.HALVED}")
plots.plot_states(late, fit, orbit, ["y"], slice(-600, None), f"at the end, {lorenz.HALVED}")

for color, (variant, (first, *_)) in zip(["C1", "C0"], fits.items(), strict=True):
    squares = (first.states["y"] - orbit["y"]) ** 2
    blocks = squares.coarsen(time=max(1, samples // 150), boundary="trim").mean()
    miss.semilogy(blocks["time"], np.sqrt(blocks), color=color, label=variant)
    costs = first.history["cost"][1:].coarsen(step=12, boundary="trim").mean()
    cost.semilogy(costs["step"] * lorenz.TIME_STEP, costs, color=color)
miss.set(title="the hidden state's error", xlabel="time", ylabel="RMS error of $y$")
cost.set(title="the cost, which needs no truth", xlabel="time", ylabel=r"mean of $\Delta$")

page.show_figure(
    plots.finish(figure),
    f"The Lorenz system from x alone, by the gradient flow at α = {alpha:g}, γ = {gamma:g}. "
    f"The first of {runs} runs is drawn; all are scored.",
)

# %% [markdown]
# ## What it shows
#
# At first the copy has the wrong parameters, and its $y$ is a poor likeness of the real one. Fed
# with $x$, it soon forgets where it started, so what remains of its error is due to the parameters,
# and shrinks as they improve. The cost needs no knowledge of the truth, yet it falls in step with
# the error of $y$: on real data, it is the curve to watch.


# %%
def recovers_y(variant_fits):
    return scoring.within(scoring.state_errors(variant_fits, orbits, "y"), tolerance)


page.show_claims(
    judge(
        "Minimising Δ draws the hidden y to the truth from an arbitrary start.", recovers_y, fits
    ),
    gist="The cost draws a hidden trajectory to the truth",
)

# %% [markdown]
# ## Try changing
#
# - `samples = 30_000` stops the run before the parameters arrive. The fit's $a$ is still near 1,
#   and $y$ misses by most of its spread.
# - `truth` with $r = 10$ gives an orbit that comes to rest. A constant $x$ has little to teach: the
#   cost falls to zero, yet the estimates and $y$ stay wrong.
