# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Counts and doses
#
# Two experiments as they are really run, on made-up data whose answers are known.
# [Experiments](../docs/experiments.md) lists all that can be said of one.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import recon

# %% tags=["parameters"]
seed = 0

# %% [markdown]
# ## An epidemic's counts
#
# Only the ill are counted, once a day. Nobody knows how many were ill at first, so `I0` is a
# parameter, and both first states follow from it. Counts of cases scatter more than Poisson's law
# allows, which the negative binomial takes into account.

# %%
epidemic = recon.Model(
    {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I"},
    {"beta": 1, "gamma": 0.3, "I0": 1},
    constants={"N": 1000},
    initial={"S": "N - I0", "I": "I0"},
    noise={"I": "negative_binomial"},
)
outbreak_truth, days = {"beta": 0.6, "gamma": 0.15, "I0": 3}, np.arange(45)
counts = recon.simulate(
    epidemic, days, parameters=outbreak_truth, measurement_noise={"I": 0.2}, seed=seed
)[["I"]]
outbreak = recon.fit(epidemic, counts)
outbreak

# %%
outbreak.plot()

# %% [markdown]
# Log-likelihoods hold every constant, so families can be compared. Poisson's does far worse here.

# %%
as_poisson = recon.fit(epidemic.replace(noise={"I": "poisson"}), counts, process_noise=0)
print(
    f"Negative binomial: {outbreak.log_likelihood:.1f}. Poisson: {as_poisson.log_likelihood:.1f}."
)
print(as_poisson.message)

# %% [markdown]
# ## A dosing study
#
# Four subjects swallow a dose at 0 and at 12 hours. Their blood is sampled in duplicate, with an
# error in proportion to the value. The volume `V` differs by subject and is unknown; so does the
# weight, which is known. An earlier study gives a prior for the absorption rate.

# %%
drug = recon.Model(
    {"gut": "dose - ka*gut", "c": "ka*gut/V - k*(70/weight)^0.25*c"},
    {"ka": 1, "k": 0.1, "V": 30},
    constants={"weight": 70},
    inputs={"dose": "impulse"},
    initial={"gut": 0, "c": 0},
    noise={"c": "lognormal"},
    per_run=["V"],
    priors={"ka": stats.lognorm(0.5, scale=1.2)},
)
study_truth, weights = {"ka": 1.5, "k": 0.2, "V": [22, 31, 38, 52]}, [55, 68, 80, 95]
hours, rng = np.repeat([0.5, 1, 2, 4, 8, 12, 13, 16, 24], 2), np.random.default_rng(seed)


def as_subject(k, times, doses, **noise):
    model = drug.replace(constants={"weight": weights[k]})
    truth = study_truth | {"V": study_truth["V"][k]}
    return recon.simulate(model, times, parameters=truth, inputs={"dose": doses}, **noise)


subjects = []
for k, weight in enumerate(weights):
    run = as_subject(k, np.r_[0, hours], {0: 100, 12: 100}, measurement_noise=0.1, seed=rng)
    # The row at time 0 holds the first dose, and no sample.
    subjects.append(run[["dose"]].assign(c=run["c"].where(run["time"] > 0), weight=weight))
subjects[0].to_dataframe().head()

# %%
study = recon.fit(drug, subjects)
study

# %%
fine = np.linspace(0, 24, 241)
figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), sharey=True, layout="constrained")
for k, ax in enumerate(axes):
    ax.plot(hours, subjects[k]["c"][1:], ".", color="0.4", label="data")
    ax.plot(fine, study.predict(fine, run=k)["c"], color="#0072B2", label="default fit")
    ax.plot(fine, as_subject(k, fine, {0: 100, 12: 100})["c"], "k--", lw=1, label="truth")
    ax.set_title(f"{'ABCD'[k]}  {weights[k]} kg", loc="left")
    ax.set_xlabel("time (h)")
axes[0].set_ylabel("concentration")
axes[-1].legend(frameon=False)
plt.show()

# %% [markdown]
# The fit now answers for a regimen that nobody tried: 50 every 6 hours, for the last subject.

# %%
week, doses = np.arange(169.0), dict.fromkeys(range(0, 168, 6), 50)
regimen, expected = study.predict(week, inputs={"dose": doses}, run=3), as_subject(3, week, doses)
print(f"Trough after a week: {regimen['c'][-1]:.3f}; in truth {expected['c'][-1]:.3f}.")
