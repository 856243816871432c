# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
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
# file and no equations, the notebook makes up an example. What you set here is for this notebook
# alone: `make your_data` takes only what its command line says.

# %%
from IPython.display import HTML

import recon
from recon.api import own_data

# %% tags=["parameters"]
file = ""  # CSV, TSV, Excel, NetCDF, .npz or .mat; in the lab, a path starts at notebooks/
equations = None  # each state's time derivative, such as {"x": "v", "v": "-k*x"}
parameters = None  # a guess for each unknown, such as {"k": 1}
rename = None  # columns whose headers are not the model's names, such as {"Position": "x"}
folder = ""  # for the results; left empty, results/ and the file's name

# More about the model: see docs/models.md.
define = None  # named expressions, such as {"rate": "k*A*B"}
constants = None  # known numbers, such as {"g": 9.81}
inputs = None  # columns that drive the system, such as ["u"] or {"dose": "impulse"}
outputs = None  # columns that are functions of the states, such as {"light": "gain*x"}
initial = None  # states known at the first time, such as {"v": 0} or {"S": "N - I0"}
initial_time = None  # when `initial` holds, if that is before the first row
bounds = None  # such as {"k": (0, None)}
angles = None  # states in radians, such as ["theta"]
coupling = None  # makes a network, such as {"x": "x_j - x"}
shared = None  # the parameters that all nodes have in common
noise = None  # other than normal, such as {"x": "poisson"}: see docs/experiments.md
per_run = None  # the parameters that differ from run to run
steady = None  # True to start at a steady state, or what held before, such as {"drug": 0}
priors = None  # SciPy's name and arguments, such as {"k": ["norm", 1, 0.2]}
censored = None  # limits of detection, such as {"c": (0.1, None)}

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

# %% [markdown]
# ## An example, if you gave nothing
#
# A damped spring with $k = 4$ and $c = 0.3$, of which only the position is measured.

# %%
file, equations, parameters = own_data.or_example(file, equations, parameters, folder)

# %% [markdown]
# ## The data
#
# Each step first forgets the later ones, so that no result of an earlier file outlives an error.

# %%
source = data = fit = None
source = own_data.read(
    file,
    folder,
    rename,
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
data = source.data
data

# %% [markdown]
# ## The model

# %%
model = fit = None
own_data.require_equations(equations, data)
model = recon.Model(
    equations,
    parameters,
    define=define,
    constants=constants,
    inputs=inputs,
    outputs=outputs,
    initial=initial,
    initial_time=initial_time,
    bounds=bounds,
    angles=angles,
    coupling=coupling,
    shared=shared,
    noise=noise,
    per_run=per_run,
    steady=steady,
    priors=priors,
    censored=censored,
)
model

# %% [markdown]
# ## The fit
#
# Check that the columns were used as you meant, and read the verdict before the numbers.
# [When a fit fails](../docs/troubleshooting.md) explains each message.

# %%
fit = None
own_data.destinations(model, source)  # refuses a folder where files of yours are in the way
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
own_data.report(fit, data)
fit

# %%
fit.plot()

# %% [markdown]
# ## The results
#
# `low` and `high` bound each 95% interval.

# %%
own_data.estimates(fit)

# %% [markdown]
# The files replace those of any earlier run in their folder. `recon.load` opens `fit.nc` again, and
# [the manual](../docs/your_data.md#the-results) describes the others.

# %%
written = own_data.save(fit, source)
HTML(own_data.links_to(written))
