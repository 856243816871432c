# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The method
#
# We know the form of a system's equations but not its parameters, and we measure only some of its
# variables. The paper recovers the rest by running a copy of the hidden equations on the data, and
# letting the copy's parameters slide down the gradient of a cost.
#
# Here we derive that scheme, write it out for the Lorenz system, and check our few lines against
# `recon.GradientFlow`. Then we play with its settings, and see how the same cost leads to the
# default fit, which has none. You need calculus, and a little linear algebra. Equations carry the
# paper's numbers.

# %%
import io

import ipywidgets as widgets
import matplotlib.pyplot as plt
import numba
import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import recon

plt.rcParams["axes.prop_cycle"] = plt.cycler(color=["#0072B2", "#D55E00", "#009E73", "#CC79A7"])
plt.rcParams.update({"figure.figsize": (8, 2.8), "figure.constrained_layout.use": True})
plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})
TRUE = {"color": "black", "linestyle": "--", "linewidth": 0.8}

# %% tags=["parameters"]
truth = {"a": 10.0, "r": 28.0, "b": 2.6}
alpha = 3.0  # the rate at which the cost forgets
gamma = 0.01  # the learning rate
beta = 1.0  # the price of a correction; positive
noise = 1.0  # the intensity D of the process noise, in the last section
samples = 160_000
seed = 0

# %% [markdown]
# ## The problem
#
# Split the state into the measured part $\mathbf x$ and the hidden part $\mathbf y$, and call the
# parameters $\mathbf p$:
#
# $$
# \dot{\mathbf x} = \mathbf F_o(\mathbf x, \mathbf y, \mathbf p), \qquad
# \dot{\mathbf y} = \mathbf F_h(\mathbf x, \mathbf y, \mathbf p).
# $$
#
# Our example is the Lorenz system, with $\mathbf x = x$, $\mathbf y = (y, z)$ and
# $\mathbf p = (a, r, b)$:
#
# $$
# \dot x = a(y - x), \qquad \dot y = rx - y - xz, \qquad \dot z = xy - bz.
# $$
#
# We simulate it, and keep only $x$. The true $y$ and $z$ serve to mark our work.

# %%
model = recon.Model(
    {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"}, parameters={"a": 1, "r": 1, "b": 1}
)
dt = 0.01
times = np.arange(samples) * dt
start = {"x": -5, "y": -7, "z": 20}
orbit = recon.simulate(model, times, parameters=truth, initial=start, progress=False)
data = orbit[["x"]]

figure, ax = plt.subplots(figsize=(8, 2))
ax.plot(times[:2000], data["x"][:2000], color="0.3", linewidth=1)
ax.set(title="The start of all that we measure", xlabel="time", ylabel="$x$")
plt.show()

# %% [markdown]
# The obvious plan is to simulate the model, and adjust $\mathbf p$ until it matches this curve.
# Chaos defeats that plan: the slightest error grows until the two curves have nothing in common,
# so a nearly right guess scores no better than a wild one.
#
# ## From the cost to the scheme
#
# ### 1. Let the data drive a copy
#
# We need not simulate $\mathbf x$, since we have it. Feed the measured $\mathbf x(t)$ into a copy
# of the hidden equations alone, and allow the copy a small push $\mathbf e$, the *correction*:
#
# $$
# \dot{\mathbf y} = \mathbf F_h(\mathbf x, \mathbf y, \mathbf p) + \mathbf e. \tag{4}
# $$
#
# For the Lorenz system this removes the chaos. Two copies on the same $x(t)$ differ by some
# $(\delta y, \delta z)$, and the terms in $x$ cancel from
# $\frac{d}{dt}(\delta y^2 + \delta z^2) = -2(\delta y^2 + b\,\delta z^2)$. So a copy forgets where
# it started, and with the right parameters it falls onto the true $y$ and $z$.
#
# ### 2. Score it on the equation left over
#
# The equation for $\mathbf x$ is still unused, so it can test the copy. Its *miss* is
#
# $$
# \mathbf m = \dot{\mathbf x} - \mathbf F_o(\mathbf x, \mathbf y, \mathbf p),
# $$
#
# where $\dot{\mathbf x}$ comes from the data. The cost adds up the squared misses, and charges
# $\beta$ for the corrections. Old misses were made with old parameters, so they fade at a rate
# $\alpha$:
#
# $$
# \Delta(t) = \int_0^t e^{-\alpha(t-s)}
# \left( |\mathbf m|^2 + \beta\,|\mathbf e|^2 \right) ds.
# $$
#
# ### 3. Differentiate the cost
#
# Gather the unknowns in $\mathbf q = (\mathbf p, \mathbf e)$, and treat them as constants for now.
# An unknown $q_k$ changes the miss in two ways: directly, and by moving the copy. With the
# *sensitivity* $\mathbf S_k = \partial\mathbf y / \partial q_k$, the chain rule gives
#
# $$
# H_k \equiv \frac{\partial\Delta}{\partial q_k} = \int_0^t e^{-\alpha(t-s)}\, g_k\, ds,
# $$
#
# $$
# g_k = -2\,\mathbf m \cdot \left( \frac{\partial\mathbf F_o}{\partial\mathbf y}\,\mathbf S_k
# + \frac{\partial\mathbf F_o}{\partial q_k} \right)
# + 2\beta\,\mathbf e \cdot \frac{\partial\mathbf e}{\partial q_k}.
# $$
#
# The paper writes $\mathbf E$ for the entries of $\mathbf H$ that belong to $\mathbf e$. No past
# need be stored, because an integral with a fading weight obeys a differential equation.
# Differentiate it with respect to $t$:
#
# $$
# \dot H_k = -\alpha H_k + g_k. \tag{9}
# $$
#
# ### 4. Carry the sensitivities along
#
# Differentiating (4) with respect to $q_k$ gives an equation for $\mathbf S_k$. The paper adds a
# last term to it, so that the sensitivities forget as the cost does:
#
# $$
# \dot{\mathbf S}_k = \frac{\partial\mathbf F_h}{\partial\mathbf y}\,\mathbf S_k
# + \frac{\partial(\mathbf F_h + \mathbf e)}{\partial q_k} - \alpha\,\mathbf S_k. \tag{7}
# $$
#
# That term is a choice, and does not follow from the cost. It keeps $\mathbf S_k$ bounded where a
# copy is unstable, at the price that $\mathbf H$ is only roughly the gradient.
#
# ### 5. Go downhill
#
# Now let the unknowns move against the gradient, at a learning rate $\gamma$, while the data
# streams past:
#
# $$
# \dot q_k = -\gamma H_k. \tag{8}
# $$
#
# Step 3 took them for constants, so they must move little within the memory $1/\alpha$. That is
# why the scheme needs a small $\gamma$, and so a long record. The paper prints (8) with a further
# factor 2, to which we return below.
#
# ## The 22 equations
#
# For the Lorenz system $\mathbf q = (a, r, b, e_y, e_z)$, the miss is $m = \dot x - a(y - x)$, and
# the four equations become
#
# $$
# \begin{aligned}
# \dot y &= rx - y - xz + e_y, \\
# \dot z &= xy - bz + e_z, \\
# \dot{\mathbf H} &= -\alpha\mathbf H - 2m\,[\,a\,\mathbf S^y + (y - x, 0, 0, 0, 0)\,]
#   + 2\beta\,(0, 0, 0, e_y, e_z), \\
# \dot{\mathbf S}^y &= -\mathbf S^y - x\,\mathbf S^z + (0, x, 0, 1, 0) - \alpha\,\mathbf S^y, \\
# \dot{\mathbf S}^z &= x\,\mathbf S^y - b\,\mathbf S^z + (0, 0, -z, 0, 1) - \alpha\,\mathbf S^z, \\
# \dot{\mathbf q} &= -\gamma\mathbf H.
# \end{aligned}
# $$
#
# Each bold symbol has five entries, one for each unknown, which makes $2 + 4 \times 5 = 22$
# equations. The code follows them line by line. `numba.njit` only makes it fast.


# %%
@numba.njit
def scheme(u, x, dx, settings):
    """The rates of change of the 22 variables u, given the measured x and its derivative."""
    alpha, gamma, beta = settings
    y, z, a, r, b, ey, ez = u[:7]
    H, Sy, Sz = u[7:12], u[12:17], u[17:22]
    miss = dx - a * (y - x)

    # How a, r, b, ey and ez enter each equation directly.
    in_x = (y - x, 0.0, 0.0, 0.0, 0.0)
    in_y = (0.0, x, 0.0, 1.0, 0.0)
    in_z = (0.0, 0.0, -z, 0.0, 1.0)
    e = (0.0, 0.0, 0.0, ey, ez)

    du = np.empty(22)
    dq, dH, dSy, dSz = du[2:7], du[7:12], du[12:17], du[17:22]
    du[0] = r * x - y - x * z + ey  # (4)
    du[1] = x * y - b * z + ez
    for k in range(5):
        dH[k] = -alpha * H[k] - 2 * miss * (a * Sy[k] + in_x[k]) + 2 * beta * e[k]  # (9)
        dSy[k] = -Sy[k] - x * Sz[k] + in_y[k] - alpha * Sy[k]  # (7)
        dSz[k] = x * Sy[k] - b * Sz[k] + in_z[k] - alpha * Sz[k]
        dq[k] = -gamma * H[k]  # (8)
    return du


# %% [markdown]
# We take one classical Runge–Kutta step per sample. It asks for $x$ and $\dot x$ halfway between
# samples too, and a cubic spline supplies them. As in the paper, $y$, $z$, $a$, $r$ and $b$ all
# start at 1. The rest start at 0.


# %%
@numba.njit
def runge_kutta(rates, u, x, dx, settings):
    """The variables at each sample, one to a row. x and dx are given at every half step."""
    path = np.empty((len(x) // 2 + 1, len(u)))
    path[0] = u
    for i in range(0, len(x) - 2, 2):
        k1 = rates(u, x[i], dx[i], settings)
        k2 = rates(u + dt / 2 * k1, x[i + 1], dx[i + 1], settings)
        k3 = rates(u + dt / 2 * k2, x[i + 1], dx[i + 1], settings)
        k4 = rates(u + dt * k3, x[i + 2], dx[i + 2], settings)
        u = u + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        path[i // 2 + 1] = u
    return path


def drive(data):
    """x and its derivative at every half step."""
    spline = CubicSpline(data["time"], data["x"])
    half_steps = np.linspace(spline.x[0], spline.x[-1], 2 * len(spline.x) - 1)
    return spline(half_steps), spline(half_steps, 1)


def flow(data, alpha, gamma):
    """The estimates at each sample."""
    first = np.r_[np.ones(5), np.zeros(17)]
    path = runge_kutta(scheme, first, *drive(data), (float(alpha), float(gamma), float(beta)))
    return pd.DataFrame(path[:, :5], columns=["y", "z", "a", "r", "b"])


# %% [markdown]
# That is the whole scheme. Run it:

# %%
ours = flow(data, alpha, gamma)
pd.DataFrame({"start": ours.iloc[0], "end": ours.iloc[-1], "true": truth}).loc[list(truth)].round(3)

# %% [markdown]
# ## The same from the library
#
# [`recon/paper/scheme.py`](../recon/paper/scheme.py) writes the same equations for any model, as
# plainly. `recon.GradientFlow` compiles them from a model's text. It should trace the same path as
# our lines, all the way from the first guess.

# %%
library = recon.fit(model, data, method=recon.GradientFlow(alpha, gamma, beta), progress=False)

history = library.history.to_dataframe()[list(truth)]
gap = (ours.loc[history.index, list(truth)] - history).abs()
state_gap = np.abs(ours[["y", "z"]].values - library.states[["y", "z"]].to_dataframe().values)
print(f"Largest difference in a, r or b: {gap.values.max():.1e}. In y or z: {state_gap.max():.1e}.")


# %%
def plot_parameters(ax, path, title):
    shown = path[:: 1 + len(path) // 3000]
    for name, value in truth.items():
        (line,) = ax.plot(shown.index / 1000, shown[name], linewidth=1.2)
        ax.axhline(value, **TRUE)
        edge = ax.get_yaxis_transform()
        ax.text(1.01, value, f"${name}$", color=line.get_color(), va="center", transform=edge)
    ax.set(title=title, xlabel="samples used (thousands)", ylabel="estimate")
    ax.set(xlim=(0, len(path) / 1000), ylim=np.array([-0.15, 1.45]) * max(truth.values()))


figure, (left, right) = plt.subplots(1, 2)
plot_parameters(left, ours, "Our code (lines) and GradientFlow (circles)")
left.plot(history.index[::75] / 1000, history[::75], "o", color="0.2", fillstyle="none", ms=4)
right.semilogy(gap.index[1:] / 1000, gap[1:], linewidth=0.6)
right.set(title="Their difference", xlabel="samples used (thousands)", ylabel="absolute difference")
plt.show()

# %% [markdown]
# The estimates creep, rush to the true values (dashed), and stay. The two programs differ by far
# less than a line's width. What is left is integration error: the library takes a different
# Runge–Kutta step, whose length adapts.
#
# ## The factor 2
#
# The square in the cost leaves a 2 in the gradient, and the paper's $\mathbf H$ includes it, as
# ours does. Yet the paper prints the update as $\dot{\mathbf q} = -2\gamma\mathbf H$, which would
# be the gradient step if $\mathbf H$ had left the 2 out. It seems to be counted twice.
#
# A factor in a learning rate is only a convention, until one uses the paper's numbers. Its main
# setting is $\alpha = 3$ and $\gamma = 0.01$. Here are both readings:

# %%
printed = flow(data, alpha, 2 * gamma)

figure, (left, right) = plt.subplots(1, 2)
plot_parameters(left, printed, r"As printed: $\dot q = -2\gamma H$")
plot_parameters(right, ours, r"Update halved: $\dot q = -\gamma H$")
plt.show()

# %% [markdown]
# As printed, the unknowns move too fast to pass for constants, and never come to rest. Halved, they
# do what the paper describes, here and in [Fig. 2](fig02_learning_rate.py) and
# [Fig. 3](fig03_decay_rate.py). So `gamma` in `GradientFlow` means (8), and the figures show both.
#
# ## Try the settings
#
# Real systems are also kicked about. *Process noise* of intensity $D$ adds to each of the three
# equations a white noise with $\langle\eta(t)\,\eta(t')\rangle = 2D\,\delta(t - t')$. The next
# function makes such a record and runs our lines on it.


# %%
def explore(alpha, gamma, D):
    run = recon.simulate(
        model, times, parameters=truth, initial=start, process_noise=D, seed=seed, progress=False
    )
    path = flow(run[["x"]], alpha, gamma)
    path = path[(path.abs() < 1e4).all(axis="columns").cummin()]  # up to a blow-up, if any
    ending = "at the end" if len(path) == samples else f"as it blows up, at sample {len(path):,}"

    figure, (left, right) = plt.subplots(1, 2)
    plot_parameters(left, path, f"α = {alpha:g}, γ = {gamma:.2g}, D = {D:g}")
    last = path.index[-500:]
    right.plot(times[last], path["y"][last], color="C3", linewidth=2, label="copy")
    right.plot(times[last], run["y"][last], label="true", **TRUE)
    right.set(title=f"Hidden $y$ {ending}", xlabel="time", ylabel="$y$")
    right.set_ylim(np.array([-1.2, 1.6]) * float(abs(run["y"]).max()))
    right.legend(loc="upper right", ncols=2, frameon=False)
    plt.close(figure)
    return figure


explore(alpha, gamma, D=0.5)

# %% [markdown]
# With a live kernel (`make lab`), the next cell puts that picture under three sliders. Move one at
# a time:
#
# | Change | What to expect |
# |---|---|
# | γ down to 0.005 | The rush comes more than twice as late |
# | γ up to 0.05 | The estimates swing, far from the truth |
# | α up to 5 | A shorter memory weakens the gradient, much as a lower γ does |
# | α down to 1 | The gradient is stale, and the flow is lost. With a high γ too, it blows up |
# | D up to 5 | The estimates jitter, with $a$ too low and $r$ too high: noise biases the flow |

# %% tags=["widget"]
on_release = {"continuous_update": False}
sliders = [
    widgets.FloatSlider(alpha, min=0.5, max=10, step=0.5, description="α", **on_release),
    widgets.FloatLogSlider(gamma, min=-3, max=-1, step=0.1, description="γ", **on_release),
    widgets.FloatSlider(0.5, min=0, max=5, step=0.1, description="noise D", **on_release),
]
picture = widgets.Image(format="png", width=800)


def redraw(change=None):
    png = io.BytesIO()
    explore(*(slider.value for slider in sliders)).savefig(png, format="png")
    picture.value = png.getvalue()


for slider in sliders:
    slider.observe(redraw, "value")
redraw()
widgets.VBox([*sliders, picture])

# %% [markdown]
# ## From the same cost to the default fit
#
# The scheme has three settings to choose, needs a very long record, and gives no error bars. Three
# changes mend that, and none gives up the cost.
#
# ### 1. The correction is process noise, and β a ratio of variances
#
# Suppose that noise of intensity $D_o$ kicks the measured equations, and noise of intensity $D_h$
# the hidden ones. Along the true path the miss $\mathbf m$ *is* the first noise, and the
# correction $\mathbf e$ *is* the second. Both are Gaussian, so a path has the weight
#
# $$
# \exp\left[ -\int \left( \frac{|\mathbf m|^2}{4D_o} + \frac{|\mathbf e|^2}{4D_h} \right) ds \right]
# = \exp\left[ -\frac{1}{4D_o} \int \left( |\mathbf m|^2 + \beta\,|\mathbf e|^2 \right) ds \right],
# \qquad \beta = \frac{D_o}{D_h}.
# $$
#
# The integral is the paper's cost with $\alpha = 0$. To minimise it is to seek the likeliest kicks.
# And $\beta$ is a property of the system, which the data can tell.
#
# ### 2. A covariance takes the place of the fading memory
#
# If $\mathbf e$ is noise, it should be free to change at every instant, and not creep as in (8).
# The best $\mathbf e(t)$ for given parameters need not be searched for. Write
# $A = \partial\mathbf F_h / \partial\mathbf y$ and $C = \partial\mathbf F_o / \partial\mathbf y$.
# The end of the cheapest path so far follows the Kalman–Bucy filter,
#
# $$
# \dot{\mathbf y} = \mathbf F_h + K\mathbf m, \qquad K = PC^\top, \qquad
# \dot P = AP + PA^\top + I/\beta - KK^\top,
# $$
#
# and that path's cost is just $\int |\mathbf m|^2\,ds$ along the filter. This is exact if the
# equations are linear in the hidden states, as Lorenz's are, and a linearisation otherwise.
#
# $P$ is the covariance of the copy's error, in units of $2D_o$. Noise feeds it, the data drains it,
# and the copy is corrected most where it is least sure. An error in the copy now evolves by
# $A - KC$, where (7) had $A - \alpha$. So the filter still forgets, but at a rate that it works out
# for itself, for each direction and each moment. For the Lorenz system,
#
# $$
# A = \begin{pmatrix} -1 & -x \\ x & -b \end{pmatrix}, \qquad
# C = \begin{pmatrix} a & 0 \end{pmatrix},
# $$
#
# and there are five equations, since $P$ is symmetric.


# %%
@numba.njit
def kalman_bucy(u, x, dx, settings):
    a, r, b, beta = settings
    y, z, Pyy, Pyz, Pzz = u
    miss = dx - a * (y - x)
    Ky, Kz = a * Pyy, a * Pyz
    dy = r * x - y - x * z + Ky * miss
    dz = x * y - b * z + Kz * miss
    dPyy = -2 * Pyy - 2 * x * Pyz + 1 / beta - Ky * Ky
    dPyz = x * (Pyy - Pzz) - (1 + b) * Pyz - Ky * Kz
    dPzz = 2 * x * Pyz - 2 * b * Pzz + 1 / beta - Kz * Kz
    return np.array([dy, dz, dPyy, dPyz, dPzz])


short = 2_000  # samples
x, dx = drive(data.isel(time=slice(short)))


def misses(p):
    """The filter's misses at the parameters p, once it has forgotten its start."""
    a, r, b = p
    y = runge_kutta(kalman_bucy, np.array([1.0, 1, 0, 0, 0]), x, dx, (a, r, b, float(beta)))[:, 0]
    return (dx[::2] - a * (y - x[::2]))[300:]


# %% [markdown]
# ### 3. Gauss–Newton steps take the place of the learning rate
#
# What remains is a sum of squares in $\mathbf p$ alone. Stack the misses in a vector $\mathbf m$,
# with the Jacobian $J = \partial\mathbf m / \partial\mathbf p$. The gradient is
# $2J^\top\mathbf m$, the counterpart of $\mathbf H$, and the curvature is about $2J^\top J$. Divide
# one by the other:
#
# $$
# \delta\mathbf p = -\left(J^\top J\right)^{-1} J^\top \mathbf m.
# $$
#
# The matrix does the job of $\gamma$, with the right rate for each direction. The parameters stand
# still during a pass over the data, so a step may be large. We halve any that raises the cost.

# %%
p = np.ones(3)
steps = [p]
for _ in range(12):
    m = misses(p)
    J = np.column_stack([(misses(p + nudge) - m) / 1e-6 for nudge in 1e-6 * np.eye(3)])
    step = -np.linalg.solve(J.T @ J, J.T @ m)
    while abs(step).max() > 1e-9 and not np.sum(misses(p + step) ** 2) <= np.sum(m**2):
        step /= 2
    p = p + step
    steps.append(p)

print(", ".join(f"{name} = {value:.4f}" for name, value in zip("arb", p, strict=True)))

# %%
true = np.array([truth[name] for name in "arb"])
flow_errors = (ours[list("arb")] / true - 1).abs().max(axis="columns")

figure, (left, right) = plt.subplots(1, 2, sharey=True)
left.semilogy(flow_errors.index[::50] / 1000, 100 * flow_errors[::50])
left.set(title=f"The flow, on {samples:,} samples", xlabel="samples used (thousands)")
left.set(ylabel="worst parameter's error (%)")
right.semilogy(100 * np.abs(steps / true - 1).max(axis=1), "o-")
right.set(title=f"Filter and Gauss–Newton, on {short:,} samples", xlabel="step")
plt.show()

# %% [markdown]
# From the same guess, a handful of steps on a sliver of the record do better than the flow did on
# all of it, with no $\alpha$ and no $\gamma$.
#
# ### The default fit
#
# `recon.fit(model, data)` is this idea made general. Its filter goes from sample to sample, so it
# takes no derivative of the data, and allows for noise in the measurements. It maximises the
# likelihood, which gives the noise levels, and with them $\beta$. The curvature that sized the
# steps also gives the error bars. Here it gets a short record with both kinds of noise, and is told
# of neither.

# %%
noisy = recon.simulate(
    model,
    times[:3_000],
    parameters=truth,
    initial=start,
    process_noise=noise,
    measurement_noise={"x": 0.1},
    seed=seed,
)
fit = recon.fit(model, noisy[["x"]], progress=False)
fit.table().assign(true=truth).round(3)

# %%
levels = ", ".join(f"{float(D):.2f} in {name}" for name, D in fit.process_noise.items())
print(f"Converged: {fit.converged}")
print(f"Process noise: {levels} (true: {noise:g})")
print(f"Measurement noise: {float(fit.measurement_noise['x']):.3f} (true: 0.1)")

# %% [markdown]
# The noise in $z$ is the hardest to tell, as it reaches $x$ only through $y$. The hidden states
# come with error bars too.

# %%
figure, axes = plt.subplots(1, 2)
for ax, name in zip(axes, "yz", strict=True):
    found, margin = fit.states[name][-150:], 1.96 * fit.states_stderr[name][-150:]
    ax.fill_between(found["time"], found - margin, found + margin, color="C3", alpha=0.6, lw=0)
    ax.plot(found["time"], noisy[name][-150:], **TRUE)
    ax.set(title=f"Hidden ${name}$: the 95% band, and the truth", xlabel="time", ylabel=f"${name}$")
plt.show()

# %% [markdown]
# | | The paper's scheme | The default fit |
# |---|---|---|
# | The correction $\mathbf e$ | A slowly learnt constant | Process noise |
# | Its price $\beta$ | Chosen | A ratio of estimated noise levels |
# | Forgetting | At a chosen rate $\alpha$ | Through the filter's covariance |
# | Descent | Along the gradient, at a chosen rate $\gamma$ | Gauss–Newton steps |
# | Error bars | None | From the curvature |
#
# The flow keeps one advantage: it never forms or solves a matrix, and does the same small piece of
# work for each new sample.
#
# ## Next
#
# - [Fig. 1](fig01_idea.py) begins the paper's figures. [Table 1](table1_noise_bias.py) sets the two
#   methods side by side under noise.
# - [Start here](start_here.py) tours the default fit, and [the manual](../docs/method.md) tells how
#   it searches and judges.
# - [Departures from the paper](../docs/departures.md) lists what else we had to change.
