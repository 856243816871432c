# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A heater that keeps its secrets
#
# The Temperature Control Lab is a small heater with a sensor stuck to it. The Dowling lab at Notre
# Dame varied its power $Q_1$ and recorded the sensor's temperature $T_S$. The heater's own
# temperature $T_H$ is hidden:
#
# $$C_{pH} \dot T_H = U_a (T_\mathrm{amb} - T_H) + U_b (T_S - T_H) + 0.032 \, Q_1, \qquad
#   C_{pS} \dot T_S = U_b (T_H - T_S).$$
#
# There are four parameters, but the sensor's response has only a gain and two time constants. No
# amount of such data can fix all four. Does the fit notice?

# %%
import recon
from companion import page, plots, scoring
from companion.claims import DEFAULT, score
from companion.starts import off_up_to

page.begin()

# %% [markdown]
# ## Set-up

# %% tags=["parameters"]
experiment = "sine"  # or "step"
guess_factor = 3.0  # each guess is off by up to this factor
starts = 5
tolerance = 0.03  # on Ua
seed = 0

# %% [markdown]
# The Dowling lab published these values for the sine test. The guesses are derived from them; the
# fit sees only the guesses.

# %%
published = {"Ua": 0.04171, "Ub": 0.00944, "CpH": 6.027, "CpS": 0.1714}
guesses = off_up_to(published, guess_factor, starts, seed)

# %% [markdown]
# ## The run
#
# Heater and sensor both start at the temperature of the room, which the first sample gives.

# %%
data = recon.datasets.tclab(experiment)
room = float(data["T1"][0])
equations = {"TH": "(Ua*(Tamb - TH) + Ub*(TS - TH) + 0.032*Q1) / CpH", "TS": "Ub*(TH - TS) / CpS"}
known = {
    "constants": {"Tamb": room},
    "inputs": ["Q1"],
    "outputs": {"T1": "TS"},
    "initial": {"TH": room, "TS": room},
}
fits = [recon.fit(recon.Model(equations, g, **known), data, progress=False) for g in guesses]
fits[0]

# %% [markdown]
# ## The figure

# %%
figure, ((power, sensor), (heater, estimates)) = plots.panels(2, 2)
power.plot(data["time"], data["Q1"], color="0.3")
power.set(title="the input", xlabel="time (s)", ylabel="$Q_1$ (% of full power)")
sensor.plot(data["time"], data["T1"], **plots.RECORDED)
for fit in fits:
    run = fit.predict(data["time"])
    sensor.plot(run["time"], run["TS"], color="C0", linewidth=0.8, label=DEFAULT)
    heater.plot(run["time"], run["TH"] - run["TS"], color="C0", linewidth=0.8)
sensor.set(
    title=f"measured, and free runs of the {DEFAULT}", xlabel="time (s)", ylabel="$T_S$ (°C)"
)
heater.set(title=f"hidden, by the {DEFAULT}", xlabel="time (s)", ylabel="$T_H - T_S$ (°C)")
plots.plot_against_published(estimates, fits, published)

page.show_figure(
    plots.finish(figure),
    f"The {experiment} test of a heater, measured by the Dowling lab, Notre Dame. The guesses are "
    f"their published values, each off by up to {guess_factor:g} times. All {starts} starts are "
    "drawn.",
)

# %% [markdown]
# ## What it shows
#
# Every start follows the sensor and agrees on $U_a$, the loss to the room, which sets the gain. On
# the other three they disagree, and so on the hidden temperature: the published values are one of
# many sets that would do. A single fit should say so in `unidentifiable`, without having seen the
# others, and we count how many do.

# %%
rest = {"Ub", "CpH", "CpS"}
flagged = sum(set(fit.unidentifiable) == rest for fit in fits)
page.show_claims(
    score(
        f"Ua is within {scoring.percent(tolerance)} of the published {published['Ua']}.",
        scoring.within(scoring.final_errors(fits, {"Ua": published["Ua"]}), tolerance),
    ),
    score(
        "Ub, CpH and CpS are flagged as unidentifiable, and Ua is not.",
        (flagged == starts, f"{flagged} of {starts} starts"),
    ),
)

# %% [markdown]
# ## Try changing
#
# - `experiment = "step"` fits another recording. $U_a$ comes out within 2% of this one, and the
#   other three stay unidentifiable.
# - Move `CpS` from the guesses to `constants`. The other three get finite error bars, but
#   `alternatives` shows a second solution that fits as well. The fit shown does not count as
#   converged, since few of its own starts reach the optimum, although all five fits agree on it.
