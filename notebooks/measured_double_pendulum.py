# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A double pendulum, from one of its arms
#
# Kaheman, Fasel, Bramburger, Strom, Kutz and Brunton (arXiv 2205.06231) recorded both angles of a
# double pendulum. We watch only the inner arm, $\theta_1$. Can we tell what the outer one does?
# With $d = \theta_1 - \theta_2$ and the velocities $\omega_1$, $\omega_2$,
#
# $$\dot\omega_1 + B \cos d \; \dot\omega_2
#   = G_1 \sin\theta_1 - B \sin d \; \omega_2^2 - k_1 \omega_1 - k_2 (\omega_1 - \omega_2),$$
#
# $$B \cos d \; \dot\omega_1 + C \dot\omega_2
#   = G_2 \sin\theta_2 + B \sin d \; \omega_1^2 + k_2 (\omega_1 - \omega_2).$$
#
# Three of the four states are hidden, and all six parameters unknown.

# %%
import numpy as np

import recon
from companion import page, plots, scoring
from companion.claims import DEFAULT, score
from companion.starts import off_by

page.begin()

# %% [markdown]
# ## Set-up

# %% tags=["parameters"]
piece = 0  # which stretch of the recording
guess_error = 0.2  # each guess is too high or too low by this fraction
starts = 10
tolerance = 0.03  # on the RMS error of the outer angle, in rad
seed = 0

# %% [markdown]
# These are the authors' published values. The guesses are derived from them, as if we had measured
# the arms badly; the fit sees only the guesses.

# %%
published = {"B": 0.49135, "C": 0.55685, "G1": 58.962, "G2": 27.903, "k1": 0.04198, "k2": 0.00177}
guesses = off_by(published, guess_error, starts, seed)

# %% [markdown]
# ## The run
#
# A `Model` takes one derivative per equation, so we solve the pair for the two accelerations.

# %%
link = "(B*cos(theta1 - theta2))"
inner = "(G1*sin(theta1) - B*sin(theta1 - theta2)*omega2^2 - k1*omega1 - k2*(omega1 - omega2))"
outer = "(G2*sin(theta2) + B*sin(theta1 - theta2)*omega1^2 + k2*(omega1 - omega2))"
equations = {
    "theta1": "omega1",
    "theta2": "omega2",
    "omega1": f"(C*{inner} - {link}*{outer}) / (C - {link}^2)",
    "omega2": f"({outer} - {link}*{inner}) / (C - {link}^2)",
}

data = recon.datasets.double_pendulum(piece)
fits = [recon.fit(recon.Model(equations, g), data[["theta1"]], progress=False) for g in guesses]
fit = fits[0]
fit.table()

# %% [markdown]
# ## The figure

# %%
# Angles a whole turn apart are the same position.
misses = [(f.states["theta2"] - data["theta2"] + np.pi) % (2 * np.pi) - np.pi for f in fits]
errors = np.array([scoring.rms(miss) for miss in misses])

figure, ((measured, withheld), (by_start, estimates)) = plots.panels(2, 2)
for arm, axes, role in ((1, measured, "measured"), (2, withheld, "withheld")):
    axes.plot(data["time"], data[f"theta{arm}"], **plots.RECORDED)
    plots.plot_band(axes, fit, f"theta{arm}")
    axes.set(title=f"{role}, and the {DEFAULT}", xlabel="time (s)", ylabel=rf"$\theta_{arm}$ (rad)")

numbers = np.arange(1, starts + 1)
by_start.plot(numbers, errors, "o")
by_start.axhline(tolerance, color="C1", linestyle=":", label="the bar")
by_start.set(title=f"{DEFAULT}, from each start", xlabel="start", xticks=numbers, xmargin=0.05)
by_start.set(ylabel=r"RMS error of $\theta_2$ (rad)", ymargin=0.3, ylim=(0, None))
plots.plot_against_published(estimates, fits, {k: published[k] for k in ("B", "C", "G1", "G2")})

page.show_figure(
    plots.finish(figure),
    "A double pendulum measured by Kaheman, Fasel, Bramburger, Strom, Kutz and Brunton (arXiv "
    f"2205.06231), fitted from θ1 in piece {piece}. The guesses are the published values, each "
    f"moved {scoring.percent(guess_error)} up or down. A and B show the first of {starts} starts. "
    f"Its friction is left out of D: {scoring.estimate(fit, 'k1')} and "
    f"{scoring.estimate(fit, 'k2')}; published, {published['k1']} and {published['k2']}.",
)

# %% [markdown]
# ## What it shows
#
# The outer arm tugs on the inner one, and those tugs are enough to recover its whole motion, along
# with the four parameters of mass and length. Friction has too little time to act in so short a
# record, and the fit does not pretend to know it.

# %%
good = errors <= tolerance
page.show_claims(
    score(
        f"The withheld θ2 is recovered to {tolerance:g} rad RMS, from 9 starts in 10.",
        (
            good.mean() >= 0.9,
            f"{good.sum()} of {starts} starts (median {np.median(errors):.3f} rad)",
        ),
    )
)

# %% [markdown]
# ## Try changing
#
# - `piece = 1` is another stretch of the recording. Its hidden arm is recovered as well, with
#   nearly the same parameters.
# - Fit `data[["theta1", "theta2"]]`. The error bars of $B$ and $C$ only halve, and that of $G_1$
#   hardly changes: the inner arm had already told most of the story.
