# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A pendulum, from its angle alone
#
# Kaheman, Fasel, Bramburger, Strom, Kutz and Brunton (arXiv 2205.06231) built a pendulum, and
# recorded its angle $\theta$ a thousand times a second. With $\theta = 0$ pointing up,
#
# $$\dot\theta = \omega, \qquad \dot\omega = g \sin\theta - k\omega.$$
#
# Can we find $g$, the friction $k$ and the hidden velocity $\omega$, with no idea of their size?

# %%
import recon
from companion import page, plots, scoring
from companion.claims import DEFAULT, score

page.begin()

# %% [markdown]
# ## Set-up

# %% tags=["parameters"]
piece = 0  # which stretch of the recording
guess = {"g": 1.0, "k": 1.0}
tolerance = 0.005  # on g
velocity_tolerance = 0.02  # on the RMS error of the velocity, relative to its spread

# %% [markdown]
# These are the authors' published values. They serve only for comparison.

# %%
published = {"g": 64.219, "k": 0.0672}

# %% [markdown]
# ## The run
#
# The recording also holds a velocity, which we withhold. It was derived from the angles, so it is a
# check of sanity and no independent truth.

# %%
data = recon.datasets.pendulum(piece)
model = recon.Model({"theta": "omega", "omega": "g*sin(theta) - k*omega"}, guess)
fit = recon.fit(model, data[["theta"]], progress=False)
fit

# %% [markdown]
# ## The figure

# %%
figure, ((angle, velocity), (miss, estimates)) = plots.panels(2, 2)
for axes, name in ((angle, "theta"), (velocity, "omega")):
    axes.plot(data["time"], data[name], **plots.RECORDED)
    plots.plot_band(axes, fit, name)
angle.set(title=f"measured, and the {DEFAULT}", xlabel="time (s)", ylabel=r"$\theta$ (rad)")
velocity.set(title=f"withheld, and the {DEFAULT}", xlabel="time (s)", ylabel=r"$\omega$ (rad/s)")

angle_miss = data["theta"] - fit.predict(data["time"])["theta"]
miss.plot(data["time"], 1000 * angle_miss, linewidth=0.6)
miss.set(title=f"what a free run of the {DEFAULT} misses", xlabel="time (s)")
miss.set(ylabel=r"residual of $\theta$ (mrad)")
plots.plot_against_published(estimates, [fit], published)

page.show_figure(
    plots.finish(figure),
    "A pendulum measured by Kaheman, Fasel, Bramburger, Strom, Kutz and Brunton (arXiv "
    f"2205.06231), fitted from the angle in piece {piece}, starting at g = {guess['g']:g} and "
    f"k = {guess['k']:g}. A free run misses the angle by {1000 * scoring.rms(angle_miss):.1f} mrad "
    f"RMS. The friction is {scoring.estimate(fit, 'k')}; published, {published['k']}.",
)

# %% [markdown]
# ## What it shows
#
# One trajectory of the fitted equations follows every swing. What it misses is small, but has a
# pattern: the equations are not the whole truth. The fit's message says so, and its error bars are
# widened to allow for that pattern. They describe this piece of the recording, and do not reach the
# published values, least of all for the friction.

# %%
g_error = abs(float(fit.parameters["g"]) / published["g"] - 1)
velocity_error = scoring.rms(fit.states["omega"] - data["omega"]) / float(data["omega"].std())
page.show_claims(
    score(
        f"g is within {scoring.percent(tolerance)} of the published {published['g']}.",
        (g_error <= tolerance, f"{scoring.estimate(fit, 'g')}, {scoring.percent(g_error)} off"),
    ),
    score(
        f"The velocity is within {scoring.percent(velocity_tolerance)} of the withheld one.",
        (velocity_error <= velocity_tolerance, f"{scoring.percent(velocity_error)} of its spread"),
    ),
)

# %% [markdown]
# ## Try changing
#
# - `piece = 1` is another stretch of the recording. $g$ hardly moves, but $k$ falls by many error
#   bars: friction is not really proportional to the speed.
# - Add air drag, `- c*omega*abs(omega)`, to the model and `c` to `guess`. The free run misses by
#   about 40% less, and $k$ becomes far less certain, since $c$ can stand in for it.
