# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Lynx and hare, from twenty-one years of pelts
#
# The Hudson's Bay Company counted the pelts of snowshoe hares, $H$, and of the lynx that eat them,
# $L$. From 1900 to 1920 the counts rise and fall much as Lotka and Volterra's equations do:
#
# $$\dot H = (\alpha - \beta L) H, \qquad \dot L = (-\gamma + \delta H) L.$$
#
# There is one rough sample a year, too few to take a derivative. Does the fit agree with a full
# Bayesian analysis?

# %%
import numpy as np

import recon
from companion import page, plots, scoring
from companion.claims import DEFAULT, score

page.begin()

# %% [markdown]
# ## Set-up

# %% tags=["parameters"]
guess = {"alpha": 1.0, "beta": 1.0, "gamma": 1.0, "delta": 1.0}
last_year = 1920  # later counts are withheld

# %% [markdown]
# These are the posterior means and 80% intervals published in the Stan case study of this data.
# They serve only for comparison.

# %%
published = {"alpha": 0.55, "beta": 0.028, "gamma": 0.80, "delta": 0.024}
intervals = {
    "alpha": (0.47, 0.63),
    "beta": (0.023, 0.033),
    "gamma": (0.69, 0.91),
    "delta": (0.020, 0.029),
}

# %% [markdown]
# ## The run
#
# The error of a count grows with the count, so we fit logarithms: `hare` is $\log H$, and `lynx` is
# $\log L$.

# %%
pelts = recon.datasets.lynx_hare()
model = recon.Model({"hare": "alpha - beta*exp(lynx)", "lynx": "-gamma + delta*exp(hare)"}, guess)
fit = recon.fit(model, np.log(pelts.sel(time=slice(last_year))), progress=False)
fit

# %% [markdown]
# ## The figure

# %%
figure, ((*species, estimates),) = plots.panels(1, 3)
years = pelts["time"].values
run = np.exp(fit.predict(np.linspace(years[0], years[-1], 400)))
for axes, name in zip(species, model.states, strict=True):
    axes.plot(years, pelts[name], "o", color="0.5", markersize=4, label="recorded")
    axes.plot(run["time"], run[name], label=DEFAULT)
    axes.set(title=f"{name}, in a free run", ylabel="pelts (thousands)")
    axes.set(xlabel="year", xticks=years[::5], xmargin=0.03, ylim=(0, None))

for place, (name, ends) in enumerate(intervals.items()):
    low, high = np.divide(ends, published[name])
    estimates.fill_between(
        [place - 0.3, place + 0.3], low, high, color="0.88", label="published 80% interval"
    )
plots.plot_against_published(estimates, [fit], published)

page.show_figure(
    plots.finish(figure),
    f"Pelts counted by the Hudson's Bay Company, fitted as logarithms up to {last_year}. The "
    "published means and intervals are those of the Stan case study.",
)

# %% [markdown]
# ## What it shows
#
# With no prior and no sampling, the estimates land near the posterior means. The error bars are
# wide, as they should be for two cycles of rough counts.


# %%
def inside(name):
    low, high = intervals[name]
    outcome = low <= float(fit.parameters[name]) <= high, scoring.estimate(fit, name)
    return score(f"{name} is inside the published 80% interval, {low:g} to {high:g}.", outcome)


page.show_claims(*map(inside, intervals))

# %% [markdown]
# ## Try changing
#
# - `last_year = 1911` fits one cycle, and predicts the next. Both peaks come less than a year
#   early. That of the lynx has the right height, but that of the hares is too low.
# - Withhold the hares, with `pelts[["lynx"]]`. Nothing then sets their scale, so $\delta$ gets an
#   infinite error bar; and $\gamma$ joins it in `unidentifiable`, for want of data.
