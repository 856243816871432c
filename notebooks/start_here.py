# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Start here
#
# Give `recon` a system's equations and the few series that you measured. It returns the parameters
# with error bars, and the series that you did not measure. This tour takes ten minutes, on made-up
# data whose answers are known. For a file of your own, go to [your_data.py](your_data.py).
# For how it works, go to [the method](the_method.py).
#
# In the lab, choose *Run ▸ Run All Cells*, or step through with Shift+Enter. A notebook is saved as
# a plain script, without its outputs: after reloading the page, run it again.

# %%
import io
import tempfile
import warnings
from pathlib import Path

import ipywidgets as widgets
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import recon

# %% tags=["parameters"]
noise = 0.05  # the standard deviation of the measurements
seed = 0

# %% [markdown]
# ## A model
#
# Write each state's time derivative as text, and guess each unknown. This is van der Pol's
# oscillator, with position $x$ and velocity $v$.

# %%
model = recon.Model({"x": "v", "v": "mu*(1 - x^2)*v - k*x"}, parameters={"mu": 1, "k": 1})
model

# %% [markdown]
# ## Simulate
#
# In place of an experiment, run the model at values that the fit will not be told. The result is an
# xarray Dataset. We keep only $x$, so $v$ is *hidden*.

# %%
truth = {"mu": 2, "k": 1.5}
times = np.arange(600) * 0.05
run = recon.simulate(model, times, parameters=truth, measurement_noise={"x": noise}, seed=seed)
data = run[["x"]]

# %% [markdown]
# ## Fit
#
# There is nothing to tune. The first fit of a long record has to compile; later ones do not.

# %%
fit = recon.fit(model, data)
fit

# %% [markdown]
# The figure shows the data, the hidden velocity, the residuals, and the path that the search took.

# %%
fit.plot()

# %% [markdown]
# ## The verdict and the error bars
#
# Read `converged` and `message` first. If the fit converged, the estimate ± 1.96 standard errors is
# a 95% interval. Here we can hold it against the truth.

# %%
table = fit.table()
table.assign(
    low=table["estimate"] - 1.96 * table["stderr"],
    high=table["estimate"] + 1.96 * table["stderr"],
    truth=truth,
)

# %% [markdown]
# ## More noise
#
# Noisier data should give wider error bars. This function measures the oscillator at a given noise
# level, and fits it afresh.


# %%
def refit(noise):
    noisy = recon.simulate(
        model, times, parameters=truth, measurement_noise={"x": noise}, seed=seed
    )
    found = recon.fit(model, noisy[["x"]], progress=False)
    figure, (top, bottom) = plt.subplots(2, figsize=(8, 3.4), sharex=True, layout="constrained")
    top.plot(times, noisy["x"], ".", ms=2, color="0.5", label="data")
    top.plot(times, found.states["x"], label="fit")
    bottom.plot(times, found.states["v"])
    bottom.plot(times, noisy["v"], "k--", linewidth=0.8, label="true")
    estimates = [f"{p} = {found.parameters[p]:.3f} ± {found.stderr[p]:.3f}" for p in truth]
    top.set(title=f"noise {noise:g}:   " + ",   ".join(estimates), ylabel="measured x")
    bottom.set(xlabel="time", ylabel="hidden v")
    figure.legend(loc="outside right center", frameon=False)
    plt.close(figure)
    return figure


refit(0.3)

# %% [markdown]
# With a live kernel (`make lab`), the next cell puts that picture under a slider. The standard
# errors grow about in step with the noise, and $v$ is still found when $x$ is a cloud of points.

# %% tags=["widget"]
slider = widgets.FloatSlider(
    0.3, min=0.05, max=1, step=0.05, description="noise", continuous_update=False
)
picture = widgets.Image(format="png", width=800)


def redraw(change=None):
    png = io.BytesIO()
    refit(slider.value).savefig(png, format="png")
    picture.value = png.getvalue()


slider.observe(redraw, "value")
redraw()
widgets.VBox([slider, picture])

# %% [markdown]
# ## When the model is at fault
#
# A wrong model still gives numbers. One that is far off warns, and `converged` is false. Logistic
# growth cannot oscillate:

# %%
growth = recon.Model({"x": "r*x*(1 - x/K)"}, {"r": 1, "K": 1})
with warnings.catch_warnings(action="ignore"):  # the warning repeats the message below
    wrong = recon.fit(growth, data, progress=False)
wrong

# %% [markdown]
# One that is roughly right can converge, so read the message too. A linear spring gets the period
# but not the shape. Its $k$ describes the best such spring, and is not the oscillator's $k$.

# %%
spring = recon.Model({"x": "v", "v": "-c*v - k*x"}, {"c": 1, "k": 1})
rough = recon.fit(spring, data)
rough

# %% [markdown]
# A right model may ask more than the data can tell. Only the ratio of a stiffness $k$ to a mass $m$
# shows in the motion, so `unidentifiable` names both.

# %%
with_mass = recon.Model({"x": "v", "v": "mu*(1 - x^2)*v - k/m*x"}, {"mu": 1, "k": 1, "m": 1})
vague = recon.fit(with_mass, data)
vague

# %% [markdown]
# [When a fit fails](../docs/troubleshooting.md) lists each message, and what to try.
#
# ## A file
#
# `recon.read` takes a table with a column of times. The other columns meet the model by name, and
# an empty cell is a missing sample. We write such a file, with a gap in it.

# %%
scratch = tempfile.TemporaryDirectory()  # removed when the kernel ends
folder = Path(scratch.name)
sheet = data.to_dataframe()
sheet.loc[12:15] = np.nan
sheet.to_csv(folder / "oscillator.csv")
print(*(folder / "oscillator.csv").read_text().splitlines()[:3], sep="\n")

# %%
from_file = recon.fit(model, recon.read(folder / "oscillator.csv"))
from_file

# %% [markdown]
# ## A small network
#
# `coupling` makes a network: node $i$ gains $\sum_j A_{ij}$ times the term, in which `theta_j` is
# the source's `theta`. Each node has its own parameters. Here five phase oscillators pull on each
# other, and the fit is not told which are linked.

# %%
oscillators = recon.Model(
    {"theta": "omega"}, {"omega": 1}, coupling={"theta": "sin(theta_j - theta)"}, angles=["theta"]
)
wiring = nx.Graph()
wiring.add_weighted_edges_from([(0, 1, 0.5), (1, 2, 0.2), (2, 3, 0.4), (0, 4, 0.3), (2, 4, 0.6)])
phases = recon.simulate(
    oscillators,
    np.arange(3000) * 0.02,
    parameters={"omega": [2, 7.5, 11, 14, 5]},
    graph=wiring,
    process_noise=1e-5,
    seed=seed,
)
network = recon.fit(oscillators, phases, symmetric=True)
network.coupling.to_pandas().round(2)

# %% [markdown]
# That is $A$, with a row for each target. `network.graph()` keeps the links that the data supports.
#
# ## A hidden node
#
# Now suppose that nobody measured node 4. It still leaves a trace in its neighbours, and
# `hidden_nodes="auto"` finds it, with its frequency and its links.

# %%
partial = recon.fit(oscillators, phases.drop_sel(node=4), hidden_nodes="auto", symmetric=True)
partial

# %%
figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
recon.plotting.plot_network(wiring, ax=axes[0]).set_title("The true network")
recon.plotting.plot_network(network.graph(), ax=axes[1]).set_title("Found from all five nodes")
recon.plotting.plot_network(partial.graph(), ax=axes[2], highlight=partial.hidden_nodes)
axes[2].set_title("Found without measuring node 4")
plt.show()

# %% [markdown]
# ## Saving
#
# A fit is one NetCDF file, which holds the model and the data too. Once loaded, it can do all that
# it could before, such as run on past the data.

# %%
fit.save(folder / "fit.nc")
loaded = recon.load(folder / "fit.nc")

forecast = loaded.predict(np.linspace(times[-1], 45, 300))
figure, ax = plt.subplots(figsize=(8, 2.5), layout="constrained")
ax.plot(data["time"], data["x"], ".", ms=2, color="0.5", label="data")
ax.plot(forecast["time"], forecast["x"], label="forecast")
ax.set(xlabel="time", ylabel="x")
figure.legend(loc="outside right center", frameon=False)
plt.show()

# %% [markdown]
# ## Next
#
# - [your_data.py](your_data.py) fits a file of your own.
# - [The method](the_method.py) derives the paper's scheme, and the default fit from it.
# - [The manual](../README.md#documentation) covers inputs, outputs, bounds, several runs and more.
# - The other notebooks here recompute [the paper's figures](../figures/README.md).
