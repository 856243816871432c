# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A finished study: Ebola in 2014
#
# A paper about an outbreak does not print rate constants. It prints the reproduction number with
# its interval, a forecast with a band, and the reason for its choice of model. This guide gets all
# three from the daily cases of one outbreak, in the Democratic Republic of the Congo.
# The data and the model are those of Althaus, PeerJ 3, e1418 (2015).
# [The manual](../docs/studies.md) has each call's options and limits.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import recon

# %% tags=["parameters"]
last_day = 49  # the forecast knows the cases up to the end of this many days
seed = 0

# %% [markdown]
# ## The file
#
# The loader downloads the study's CSV file once, and passes it to `recon.read`, which turns its
# dates into days. A day's count is complete at that day's end, so we move it there. The first case
# is where the model starts from, and is not counted again.

# %%
table = recon.datasets.ebola()
cases = table[["Cases"]].assign_coords(time=table["time"] + 1)
cases["Cases"][0] = 0
cases

# %% [markdown]
# ## The model
#
# People are susceptible, exposed or infectious, and `C` counts those who have fallen ill. Control
# begins on day `tau`, and from then on transmission decays at the rate `k`. The bounds say what we
# know without the data: control cannot begin before the outbreak, nor take hold within hours.

# %%
model = recon.Model(
    {"S": "-new", "E": "new - sigma*E", "I": "sigma*E - gamma*I", "C": "sigma*E"},
    {"beta0": 1, "k": 0.5, "tau": 20},
    define={"beta": "beta0*exp(-k*max(t - tau, 0))", "new": "beta*S*I/N"},
    constants={"N": 1e6, "sigma": 1 / 9.3128, "gamma": 1 / 7.4114},
    initial={"S": 1e6 - 1, "E": 0, "I": 1, "C": 0},
    initial_time=0,
    outputs={"Cases": "increment(C)"},
    noise={"Cases": "poisson"},
    bounds={"beta0": (0, 5), "k": (0, 1), "tau": (0, 49)},
)
fit = recon.fit(model, cases, process_noise=0)
fit

# %% [markdown]
# ## The table
#
# `derive` takes any expression of the parameters and constants. Its interval follows the
# likelihood, so it need not be symmetric.

# %%
results = fit.derive(
    {"R0": "beta0/gamma", "control begins": "tau", "R falls below 1": "tau + log(R0)/k"}
)
results["published"] = ["5.15 (3.95 to 6.69)", "14.3", "28"]
results.round(2)

# %% [markdown]
# The estimates agree with the published ones, but our interval of $R_0$ reaches much higher. The
# study took a normal distribution in $\log R_0$, from the curvature at the optimum. Doing so here
# gives nearly its interval:

# %%
estimate, stderr, *_ = fit.derive({"log R0": "log(beta0/gamma)"}).loc["log R0"]
from_curvature = np.exp(estimate + np.array([-1.96, 1.96]) * stderr)
from_curvature.round(2)

# %% [markdown]
# The curvature misses a long valley in the likelihood: a far higher $R_0$, with control from the
# first day, gives much the same cases. These counts cannot rule that out.
#
# ## Why this model
#
# The rivals are a control that takes hold at once, and none at all.

# %%
rivals = {
    "sudden control": model.replace(
        parameters={"beta0": 1, "left": 0.1, "tau": 20},
        define={**model.define, "beta": "beta0*where(t < tau, 1, left)"},
        bounds={"beta0": (0, 5), "left": (0, 1), "tau": (0, 49)},
    ),
    "no control": model.replace(
        parameters={"beta0": 1}, define={**model.define, "beta": "beta0"}, bounds={"beta0": (0, 5)}
    ),
}
fits = {name: recon.fit(rival, cases, process_noise=0) for name, rival in rivals.items()}
ranking = recon.compare({"gradual control": fit, **fits})
ranking.round(2)

# %% [markdown]
# A difference in `aic` of under 2 decides nothing, and one of 10 decides much. That there was
# control is beyond doubt; the model without it does not even converge. Whether
# it came suddenly, these counts cannot tell.
#
# ## A forecast
#
# What could have been said in the middle of the outbreak? We fit the early days alone, draw from
# the posterior, and run the model once for each draw, with the counts' own scatter.

# %%
early = recon.fit(model, cases.sel(time=slice(last_day)), process_noise=0)
later = cases.sel(time=slice(last_day + 1, None))
samples = early.sample(seed=seed)
forecast = early.predict(later["time"], draws=samples, measured=True, seed=seed)

further = forecast["Cases"].sum("time").quantile([0.05, 0.5, 0.95])
came = int(later["Cases"].sum())
pd.Series([*further.values, came], ["5%", "median", "95%", "came"], name="further cases")

# %% [markdown]
# `validate` scores the same forecast day by day. A right model has a `coverage` near 0.95.

# %%
scores = early.validate(later)
scores

# %% [markdown]
# ## The figure
#
# `early.plot(draws=forecast)` shows the forecast with every state. For print, we draw our own.

# %%
blue, green = "#0072B2", "#009E73"
figure, (daily, total, control) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
figure.suptitle("The default fit, with draws from its posterior")

past = early.predict(early.data["time"][1:], draws=samples, measured=True, seed=seed)
for draws, colour, name in ((past, blue, "fitted"), (forecast, green, "forecast")):
    low, high = draws["Cases"].quantile([0.05, 0.95], "draw")
    daily.fill_between(draws["time"], low, high, step="mid", color=colour, alpha=0.25, lw=0)
    daily.plot(draws["time"], draws["Cases"].mean("draw"), color=colour, label=f"{name}, 90% band")
daily.plot(cases["time"], cases["Cases"], "k.", ms=4, label="recorded")
daily.set(xlabel="day", ylabel="new cases", ylim=(-0.2, 8))

low, median, high = forecast["Cases"].cumsum("time").quantile([0.05, 0.5, 0.95], "draw")
total.fill_between(later["time"], low, high, step="mid", color=green, alpha=0.25, lw=0)
total.step(later["time"], median, where="mid", color=green, label="forecast, 90% band")
total.step(later["time"], later["Cases"].cumsum(), "k--", where="mid", label="recorded")
total.set(xlabel="day", ylabel=f"cases after day {last_day}", ylim=(0, 1.4 * float(high[-1])))

days = cases["time"].sel(time=slice(60))
decay = np.exp(-samples["k"] * (days - samples["tau"]).clip(0))
reproduction = samples["beta0"] / model.constants["gamma"] * decay
low, median, high = reproduction.quantile([0.05, 0.5, 0.95], ["chain", "draw"])
control.fill_between(days, low, high, color=blue, alpha=0.25, lw=0)
control.plot(days, median, color=blue, label=f"from {last_day} days, 90% band")
control.axhline(1, color="black", lw=0.6)
control.set(xlabel="day", ylabel="reproduction number", ylim=(0, None))

for letter, ax in zip("ABC", (daily, total, control), strict=True):
    ax.set_title(letter, loc="left", weight="bold")
    ax.legend(frameon=False)
# %% [markdown]
# ## What to measure next
#
# The `gain` is the factor by which the error of `beta0`, and so of $R_0$, would shrink, had each
# state been recorded daily too, to within three people.

# %%
fit.worth_measuring(of="beta0", noise=3)

# %% [markdown]
# ## Try changing
#
# - `last_day = 28`, when cases were near their peak. How wide is the band then?
# - The bounds, to none. `sample` then warns that the posterior is improper.
# - The noise, to `"negative_binomial"`, as one more rival.
