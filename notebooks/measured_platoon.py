# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Who follows whom, from the speeds of five cars
#
# The CATS Lab drove five cars in a line, and recorded each one's speed $v$ by satellite. A driver
# or a cruise control speeds up when the car ahead is faster, so a simple model of car $i$ is
#
# $$\dot v_i = a_i, \qquad \dot a_i = -r_i a_i + \sum_j A_{ij} (v_j - v_i).$$
#
# The fit is not told the order of the cars. Can it find the four links among 20 candidates?

# %%
import warnings

import numpy as np

import recon
from companion import page, plots
from companion.claims import DEFAULT, score

page.begin()

# %% [markdown]
# ## Set-up

# %% tags=["parameters"]
every = 1  # use one sample in so many
false_discoveries = 0.01

# %% [markdown]
# ## The run
#
# The accelerations are hidden, and two cars have gaps in their records. The verdict is shown with
# the links, so its warning is left out.

# %%
data = recon.datasets.platoon().isel(time=slice(None, None, every))
model = recon.Model({"v": "a", "a": "-r*a"}, {"r": 1}, coupling={"a": "v_j - v"})
with warnings.catch_warnings(action="ignore", category=recon.ConvergenceWarning):
    fit = recon.fit(model, data, progress=False)
    links = fit.links(false_discoveries)
print(fit.message)

# %% [markdown]
# Car 0 leads, and each follows the one before it. That serves only for scoring.

# %%
links["real"] = links["target"] == links["source"] + 1
false = links[links["kept"] & ~links["real"]]
links.head(7)

# %% [markdown]
# ## The figure

# %%
figure, axes = plots.panels(2, 1)
speeds, ranking = np.ravel(axes)
for car in data["node"].values:
    speeds.plot(data["time"], data["v"].sel(node=car), linewidth=1, label=f"car {car}")
speeds.set(title="measured", xlabel="time (s)", ylabel="speed (m/s)")
speeds.legend(ncols=5, loc="lower right")

sureness = (links["weight"] / links["stderr"]).abs()
for rows, label in ((links["real"], "from the car ahead"), (~links["real"], "from another car")):
    ranking.bar(links.index[rows], sureness[rows], label=label)
ranking.axvline(links["kept"].sum() - 0.5, color="0.4", linestyle=":", label="kept, to the left")
names = [f"{source}→{target}" for source, target in zip(links.source, links.target, strict=True)]
ranking.set_xticks(links.index, names, rotation=90)
ranking.set(title=f"links of the {DEFAULT}", xlabel="source → target", ylabel="|weight| / error")
ranking.legend()

verdict = "converges" if fit.converged else "does not converge"
page.show_figure(
    plots.finish(figure),
    "Five cars in a line, measured by the CATS Lab (github.com/CATS-Lab/Filed-Experiment-Data-"
    f"ACC_Data, CC BY-SA 4.0). Of {len(links)} candidate links, the fit keeps "
    f"{links['kept'].sum()}, of which {len(false)} is not from the car ahead. It {verdict}.",
)

# %% [markdown]
# ## What it shows
#
# Every car's link from the one ahead stands out. So does one from a car behind, which cannot be
# real. The model is too simple: it ignores the gaps between the cars, for one. A car further back
# repeats earlier speeds, and so can stand in for a memory that the model lacks. The fit finds that
# the timing of the links is off, and says that the weaker ones cannot be trusted.

# %%
real = links[links["real"]]
page.show_claims(
    score(
        "Each car's link from the one ahead is kept.",
        (bool(real["kept"].all()), f"{real['kept'].sum()} of {len(real)}"),
    ),
    score("No other link is kept.", (false.empty, f"{len(false)} other")),
    score(
        "The fit does not converge with a false link.",
        (false.empty or not fit.converged, f"it {verdict}"),
    ),
)

# %% [markdown]
# ## Try changing
#
# - `every = 2` halves the samples. The same links stand out.
# - Nobody follows a car behind: pass `graph=np.tri(5, k=-1)` to `recon.fit`. The car two ahead then
#   stands in for what the model lacks, and the fit still says so.
