# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fit your own data
#
# Name your file and write your equations in the settings below, then run all the cells. Or, in a
# terminal:
#
# ```sh
# make your_data file=my.csv equations="{'x': 'v', 'v': '-k*x'}" parameters="{'k': 1}"
# ```
#
# The file needs a column of times, and a column named after each state that you measured. With no
# file and no equations, the notebook makes up an example.

# %%
from pathlib import Path

import networkx as nx
import numpy as np

import recon

# %% tags=["parameters"]
file = ""  # CSV, TSV, Excel, NetCDF, .npz or .mat
equations = None  # each state's time derivative, such as {"x": "v", "v": "-k*x"}
parameters = None  # a guess for each unknown, such as {"k": 1}
rename = None  # columns whose headers are not the model's names, such as {"Position": "x"}
folder = ""  # for the results; left empty, results/ and the file's name

# More about the model: see docs/models.md.
constants = None  # known numbers, such as {"g": 9.81}
inputs = None  # columns that drive the system, such as ["u"] or {"dose": "impulse"}
outputs = None  # columns that are functions of the states, such as {"light": "gain*x"}
initial = None  # states known at the first time, such as {"v": 0} or {"S": "N - I0"}
bounds = None  # such as {"k": (0, None)}
angles = None  # states in radians, such as ["theta"]
coupling = None  # makes a network, such as {"x": "x_j - x"}
shared = None  # the parameters that all nodes have in common
noise = None  # other than normal, such as {"x": "poisson"}: see docs/experiments.md
per_run = None  # the parameters that differ from run to run
steady = None  # True to start at a steady state, or what held before, such as {"drug": 0}
priors = None  # SciPy's name and arguments, such as {"k": ["norm", 1, 0.2]}

# How to read the file, if it does not speak for itself: see docs/data.md.
time = None  # the time column's name, or its position from 0
dt = None  # the sampling step, if there is no time column
time_unit = None  # such as "s", "h" or "days"
names = None  # a name for each column, such as ["time", "x"]
variable = None  # if each column is one node's series of this variable
nodes = True  # False keeps columns such as x_0 and x_1 apart
sheet = None  # of a workbook
decimal = None  # "." or ","
dayfirst = None  # whether 01/02/2024 is in February
encoding = None
header = None  # the row of names, as an editor counts rows
run = None  # the column that tells runs apart
missing = None  # further words for no value, such as ["BLQ", "<*", -999]
transpose = None  # whether each row is a series

# How to fit: see docs/fitting.md and docs/networks.md.
process_noise = None  # estimated unless given
measurement_noise = None  # likewise; or a column of error bars, such as {"x": "sd"}
graph = None  # the candidate links, as a matrix with a row for each target
symmetric = False
starts = None  # how many the search tries
hidden_nodes = None  # a count, or "auto"

# %%
results = Path(folder or Path("results", Path(file).stem or "example")).expanduser()

# %% [markdown]
# ## An example, if you gave nothing
#
# A damped spring with $k = 4$ and $c = 0.3$, of which only the position is measured.

# %%
if not file and equations is None:
    equations, parameters = {"x": "v", "v": "-k*x - c*v"}, parameters or {"k": 1, "c": 1}
    spring = recon.Model(equations, {"k": 4, "c": 0.3})
    made = recon.simulate(spring, np.arange(200) * 0.1, measurement_noise={"x": 0.05}, seed=0)
    results.mkdir(parents=True, exist_ok=True)
    file = results / "example.csv"
    made[["x"]].to_dataframe().to_csv(file, float_format="%.4g")
    print(f"No file was given, so this fits an example: {file}")
elif not file:
    raise ValueError("There are equations but no data; name a `file`.")

# %% [markdown]
# ## The data

# %%
data = recon.read(
    file,
    time=time,
    dt=dt,
    time_unit=time_unit,
    names=names,
    variable=variable,
    nodes=nodes,
    sheet=sheet,
    decimal=decimal,
    dayfirst=dayfirst,
    encoding=encoding,
    header=header,
    run=run,
    missing=missing,
    transpose=transpose,
)
columns, clock = ", ".join(map(repr, data)), data["time"]
if rename is not None:
    if not isinstance(rename, dict) or not rename.keys() <= set(data):
        raise ValueError(f"`rename` must be a dict from some of {columns}; got {rename!r}.")
    data = data.rename(rename)
span = f"{clock[0]:g} to {clock[-1]:g} {clock.attrs.get('units', '')}".strip()
print(f"Read {columns} at {clock.size} times, from {span}.")
for key in ("sheet", "header_row", "time_column", "run_column", "ignored", "notes"):
    if key in data.attrs:
        print(f"{key.replace('_', ' ').capitalize()}: {data.attrs[key]}")
data

# %% [markdown]
# ## The model

# %%
if equations is None:
    raise ValueError(f"Give `equations`, such as {{'x': '-k*x'}}. The file has: {columns}.")
model = recon.Model(
    equations,
    parameters,
    constants=constants,
    inputs=inputs,
    outputs=outputs,
    initial=initial,
    bounds=bounds,
    angles=angles,
    coupling=coupling,
    shared=shared,
    noise=noise,
    per_run=per_run,
    steady=steady,
    priors=priors,
)
model

# %% [markdown]
# ## The fit
#
# Check that the columns were used as you meant, and read the verdict before the numbers.
# [When a fit fails](../docs/troubleshooting.md) explains each message.

# %%
fit = recon.fit(
    model,
    data,
    process_noise=process_noise,
    measurement_noise=measurement_noise,
    graph=graph,
    symmetric=symmetric,
    hidden_nodes=hidden_nodes or 0,
    starts=starts,
)
hidden = [name for name in model.states if name not in fit.data]
print(f"Used: {', '.join(map(str, fit.data))}. Hidden: {', '.join(hidden) or 'none'}.")
if unused := [str(name) for name in data if name.lower() not in map(str.lower, fit.data)]:
    print(f"Not used: {', '.join(unused)}.")
print(fit)
if fit.log_likelihood is not None:
    print(f"Log-likelihood: {fit.log_likelihood:.6g}")
if not fit.converged:
    print("The fit did NOT converge: do not use these numbers. See docs/troubleshooting.md.")

# %%
figure = fit.plot()
figure

# %% [markdown]
# ## The results
#
# `low` and `high` bound each 95% interval. `recon.load` opens `fit.nc` again.

# %%
table = fit.table()
table["low"] = table["estimate"] - 1.96 * table["stderr"]
table["high"] = table["estimate"] + 1.96 * table["stderr"]
table["converged"] = fit.converged
errors = fit.states_stderr.rename({name: f"{name}_stderr" for name in model.states})
tables = {
    "parameters.csv": table,
    "states.csv": fit.states.assign(fit.outputs).assign(errors).to_dataframe(),
}
if model.coupling:
    links = nx.to_pandas_edgelist(fit.graph()).set_index(["source", "target"])
    tables["links.csv"] = links.reindex(columns=["weight", "stderr"])

written = ["fit.png", "fit.nc", *tables]
if Path(file).expanduser().resolve() in [(results / name).resolve() for name in written]:
    raise ValueError(f"The results would overwrite {file}; name another `folder`.")
results.mkdir(parents=True, exist_ok=True)
figure.savefig(results / "fit.png", dpi=150)
fit.save(results / "fit.nc")
for name, contents in tables.items():
    contents.to_csv(results / name)
print(f"Wrote {', '.join(written)} in {results.resolve()}")
