# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 1: drawing a hidden trajectory to the truth
#
# We know the form of a system's equations, but not its parameters, and we can measure only some of
# its variables. Can the rest be recovered? The test case is the Lorenz system,
#
# $$\dot x = a(y - x), \qquad \dot y = rx - y - xz, \qquad \dot z = xy - bz,$$
#
# with $x$ measured and $y$, $z$, $a$, $r$, $b$ all unknown.
#
# The paper's idea is to run a copy of the hidden equations, fed with the measured $x$ and nudged
# by a small correction $e$. If the copy is wrong, the $\dot x$ that it predicts misses the measured
# one. A cost with a fading memory adds up the recent misses,
#
# $$\Delta(t) = \int_0^t e^{-\alpha(t-s)} \left[(\dot x - a(y - x))^2 + \beta e^2\right] ds,$$
#
# and the parameters $p$ slide down its gradient $H$ while the data streams past.

# %%
import networkx as nx
import numpy as np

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
# ## The run
#
# The paper prints the update as $\dot p = -2\gamma H$. We run that, and also $\dot p = -\gamma H$;
# the notebook for Fig. 2 explains why. Each fit is one call,
# `recon.fit(model, orbit[["x"]], method=recon.GradientFlow(alpha, gamma))`.

# %%
orbits = lorenz.record(truth, samples, runs, seed)
fits = lorenz.fit_from_x(orbits, lorenz.both_updates(alpha, gamma))

# %% [markdown]
# ## The figure

# %%
figure, ((sketch, early, late), (measured, miss, cost)) = plots.panels(2, 3)
orbit, fit = orbits[0], fits[lorenz.HALVED][0]

influence = nx.DiGraph(["xy", "yx", "xz", "yz", "zy"])
places = {"x": (0, 1), "y": (-1, 0), "z": (1, 0)}
shades = ["lightskyblue" if name == "x" else "white" for name in influence]
nx.draw(
    influence, places, sketch, with_labels=True, node_color=shades, node_size=900, edgecolors="k"
)
for name, (left, up) in places.items():
    role, shift = ("measured", 0.25) if name == "x" else ("hidden", -0.3)
    sketch.text(left, up + shift, role, ha="center")
sketch.set(title="which variable drives which", xlim=(-1.5, 1.5), ylim=(-0.5, 1.5))

plots.plot_states(early, fit, orbit, ["y"], slice(600), f"at the start, {lorenz.HALVED}")
plots.plot_states(late, fit, orbit, ["y"], slice(-600, None), f"at the end, {lorenz.HALVED}")
measured.plot(orbit["time"][:2000], orbit["x"][:2000], color="0.3")
measured.set(title="the start of the measured series", xlabel="time", ylabel="$x$")

for variant, (first, *_) in fits.items():
    squares = (first.states["y"] - orbit["y"]) ** 2
    blocks = squares.coarsen(time=max(1, samples // 150), boundary="trim").mean()
    miss.semilogy(blocks["time"], np.sqrt(blocks), label=variant)
    history = first.history.isel(step=slice(1, None))
    cost.semilogy(history["step"] * lorenz.TIME_STEP, history["cost"], linewidth=0.5)
miss.set(title="the hidden state closes in", xlabel="time", ylabel="RMS error of $y$")
cost.set(title="and the cost falls", xlabel="time", ylabel=r"$\Delta$")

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
    judge("Minimising Δ draws the hidden y to the truth from an arbitrary start.", recovers_y, fits)
)

# %% [markdown]
# ## Try changing
#
# - `samples = 50_000` stops the run before the parameters arrive. How wrong is $y$ then?
# - `truth` with $r = 10$ gives an orbit that comes to rest. A constant $x$ has little to teach.
