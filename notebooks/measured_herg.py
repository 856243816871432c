# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # An ion channel with no state in sight
#
# The hERG potassium channel helps to end each heartbeat. Beattie et al. (J. Physiol. 596, 1813)
# imposed a voltage $V$ on a cell, and measured the current $I$ through its channels. Two gates,
# $a$ and $r$, must both be open for it to flow:
#
# $$\dot a = p_1 e^{p_2 V} (1 - a) - p_3 e^{-p_4 V} a, \qquad
#   \dot r = p_7 e^{-p_8 V} (1 - r) - p_5 e^{p_6 V} r, \qquad I = p_9 \, a \, r \, (V - E).$$
#
# Neither gate can be measured. Can one current fix nine parameters, well enough to predict the
# response to a voltage that the fit has never seen?

# %%
import numpy as np

import recon
from companion import page, plots, scoring
from companion.claims import DEFAULT, score
from companion.starts import off_up_to

page.begin()

# %% [markdown]
# ## Set-up

# %% tags=["parameters"]
guess_factor = 3.0  # each guess is off by up to this factor
starts = 3
tolerance = 0.032  # on the RMS error of the fitted current, in nA
validation_tolerance = 0.05  # the prediction's error may exceed the published fit's by this
seed = 0

# %% [markdown]
# Clerx et al. (doi 10.1016/j.bpj.2019.08.001) published this fit to the same cell. The guesses are
# derived from it; our fit sees only the guesses, and that every parameter is positive.

# %%
published = {
    "p1": 2.26024e-4,
    "p2": 0.0699263,
    "p3": 3.44899e-5,
    "p4": 0.0546136,
    "p5": 0.0873321,
    "p6": 8.93334e-3,
    "p7": 5.14965e-3,
    "p8": 0.0315603,
    "p9": 0.152425,
}
guesses = off_up_to(published, guess_factor, starts, seed)

# %% [markdown]
# ## The run
#
# We fit the response to a protocol of steps and sine waves, and keep a train of action potentials,
# `ap`, for the test.

# %%
equations = {
    "a": "p1*exp(p2*V)*(1 - a) - p3*exp(-p4*V)*a",
    "r": "p7*exp(-p8*V)*(1 - r) - p5*exp(p6*V)*r",
}
known = {
    "constants": {"E": -88.357},
    "inputs": ["V"],
    "outputs": {"I": "p9*a*r*(V - E)"},
    "bounds": dict.fromkeys(published, (0, None)),
}
data = {protocol: recon.datasets.herg(protocol) for protocol in ("sine_wave", "ap")}
fits = [
    recon.fit(recon.Model(equations, guess, **known), data["sine_wave"], progress=False)
    for guess in guesses
]
fits[0]

# %% [markdown]
# Each protocol begins with the cell at rest, so that is where the free runs start. We run
# the published parameters too, for comparison.


# %%
def free_run(values, recording):
    voltage = float(recording["V"][0])
    p1, p2, p3, p4, p5, p6, p7, p8, _ = (float(values[name]) for name in published)
    rest = {
        "a": 1 / (1 + p3 / p1 * np.exp(-(p2 + p4) * voltage)),
        "r": 1 / (1 + p5 / p7 * np.exp((p6 + p8) * voltage)),
    }
    given = {"parameters": values, "initial": rest, "inputs": recording[["V"]]}
    return recon.simulate(fits[0].model, recording["time"], progress=False, **given)


runs, errors, published_errors = {}, {}, {}
for protocol, recording in data.items():
    runs[protocol] = [free_run(fit.parameters, recording) for fit in fits]
    errors[protocol] = np.array([scoring.rms(run["I"] - recording["I"]) for run in runs[protocol]])
    published_errors[protocol] = scoring.rms(free_run(published, recording)["I"] - recording["I"])

# %% [markdown]
# ## The figure

# %%
figure, (voltages, currents, (gates, estimates)) = plots.panels(3, 2)
for protocol, role, voltage, current in zip(
    data, ("fitted", "unseen"), voltages, currents, strict=True
):
    recording, run = data[protocol], runs[protocol][0]
    voltage.plot(recording["time"], recording["V"], color="0.3", linewidth=0.8)
    voltage.set(title=f"the {role} protocol", xlabel="time (ms)", ylabel="$V$ (mV)")
    current.plot(recording["time"], recording["I"], **plots.RECORDED)
    current.plot(run["time"], run["I"], linewidth=0.8, label=DEFAULT)
    current.set(title=f"its current; a free run of the {DEFAULT}")
    current.set(xlabel="time (ms)", ylabel="$I$ (nA)")

run = runs["sine_wave"][0]
for name, color in (("a", "C1"), ("r", "C2")):
    gates.plot(run["time"], run[name], color=color, linewidth=0.9, label=f"gate ${name}$")
gates.set(title=f"the hidden gates in C, by the {DEFAULT}", xlabel="time (ms)", ylabel="share open")
plots.plot_against_published(estimates, fits, published)

page.show_figure(
    plots.finish(figure),
    "A hERG current measured by Beattie et al. (J. Physiol. 596, 1813). The published fit is by "
    "Clerx et al. (doi 10.1016/j.bpj.2019.08.001); the guesses are its values, each off by up to "
    f"{guess_factor:g} times. C to E show the first of {starts} starts. The 5 ms after each "
    "jump in voltage are left out of the recording and of the scores; the tallest peaks in D fall "
    "there.",
)

# %% [markdown]
# ## What it shows
#
# The fit arrives at the published parameters, and predicts the unseen protocol as well as they do.
# What it misses is mostly the fault of the model, and not noise. The error bars allow for that,
# which is why they are wide in spite of so many samples.


# %%
def all_below(protocol, bar, text):
    found, good = errors[protocol], errors[protocol] <= bar
    return score(
        f"{text} The published parameters give {published_errors[protocol]:.4f} nA.",
        (good.all(), f"{good.sum()} of {starts} starts (worst {found.max():.4f} nA)"),
    )


page.show_claims(
    all_below("sine_wave", tolerance, f"The RMS error is at most {tolerance:g} nA."),
    all_below(
        "ap",
        (1 + validation_tolerance) * published_errors["ap"],
        f"On the unseen protocol it is at most {scoring.percent(validation_tolerance)} above "
        "the published fit's.",
    ),
)

# %% [markdown]
# ## Try changing
#
# - `guess_factor = 10` with `starts = 1` makes the guesses much worse. The fit still ends
#   with the same errors on both protocols.
# - Fit `data["ap"]` instead. It follows the action potentials over twice as closely, but misses the
#   sine waves by four times as much as before: the model cannot match both.
