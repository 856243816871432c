# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. 13: the shape of a hidden cluster
#
# In Fig. 11 every link had a measured node at one end or both. Here a whole cluster is hidden, and
# each of its oscillators has a single measured neighbour. A link inside the cluster touches nothing
# that we record. Can we still draw it?

# %%
import numpy as np

from companion import networks, oscillators, page, plots
from companion.claims import AS_PRINTED, DEFAULT, judge
from companion.oscillators import TUNED

page.begin()

# %% [markdown]
# ## Set-up
#
# The fits know that each measured node hangs on a hidden node of its own, but not how strongly.
# Inside the cluster every pair is a candidate. We draw a link where its estimate is more than half
# the size of a real link, whatever the method.

# %% tags=["parameters"]
hidden = 20
degree = 4  # within the cluster
weight = 0.5
spread = 20.0  # frequencies are drawn from [0, spread]
samples = 8_000
time_step = 0.04
default_samples = 2_000  # the default fit sees only these
alpha = 5.0
gamma = 0.5
tuning = {"omega": 2.0, "coupling": 8.0, "correction": 30.0, "beta": 0.1}  # found by trial
seed = 0

# %% [markdown]
# ## The run
#
# One flow starts as in the paper, with every frequency at 1 and every candidate at half weight. The
# other gets the help of Fig. 11: the default fit's frequencies, rounded, and separate rates. Its
# links learn at a high rate, because an inner link reaches the data only through two weak steps.

# %%
methods = oscillators.flows([AS_PRINTED, TUNED], alpha, gamma, tuning, weight)
rng = np.random.default_rng(seed)
truth, fits = oscillators.fit_cluster(
    rng, hidden, degree, weight, spread, samples, time_step, methods, default_samples
)
inside = np.pad(networks.all_pairs(hidden), (hidden, 0))
print(fits[DEFAULT].message)

# %% [markdown]
# ## The figure

# %%
angles = 2 * np.pi * np.arange(hidden) / hidden
ring = np.column_stack([np.cos(angles), np.sin(angles)])
places, real = np.vstack([1.25 * ring, ring]), truth.coupling > 0


def draw(axes, found, title):
    for links, label, style in [
        (found & ~real, "false link", {"color": "C1", "linewidth": 0.7, "linestyle": ":"}),
        (found & real, "real link", {"color": "C0"}),
        (real & ~found, "real link, missed", plots.TRUE_LINE),
    ]:
        for pair in np.argwhere(np.triu(links)):
            axes.plot(*places[pair].T, label=label, **style)
    axes.plot(*places[:hidden].T, "s", color="black", markersize=5, label="measured")
    axes.plot(*places[hidden:].T, "o", color="C4", markersize=8, label="hidden")
    axes.set(title=title, aspect="equal", xmargin=0.05)
    axes.set_axis_off()


figure, grid = plots.panels(2, 2)
figure.set_size_inches(8.5, 8.8)
draw(grid[0, 0], real, "true")
for axes, (method, fit) in zip(grid.flat[1:], fits.items(), strict=True):
    draw(axes, oscillators.links_found(fit, weight), method)

page.show_figure(
    plots.finish(figure),
    f"A cluster of {hidden} hidden oscillators with {real[inside].sum() // 2} inner links of "
    f"weight {weight:g}, and the links that each method puts above {weight / 2:g} in size. The "
    f"flows use {samples:,} samples taken {time_step:g} apart, and the default fit the first "
    f"{default_samples:,}. {oscillators.describe(tuning)}",
)

# %% [markdown]
# ## What it shows
#
# A measured node's speed tells the phase of its hidden neighbour, and the wobble of that phase
# tells who pulls on it. The default fit follows this chain, since it solves for whole hidden paths
# at once. The flow has to keep every hidden phase in step while it learns, and from the paper's
# start it never gets them there. Its candidates start right on the threshold, so one that has
# hardly moved falls on either side by chance. Fig. 14 shows the weights behind these drawings.

# %%
claim = judge(
    "The structure of the hidden cluster is inferred.",
    lambda fit: oscillators.finds_the_graph(fit, truth, inside),
    fits,
)
page.show_claims(claim)

# %% [markdown]
# ## Try changing
#
# - `hidden = 8` with `samples = 100_000` gives the flow a smaller task and far more time.
# - `degree = 10` makes the cluster dense, and brings it closer to synchrony.
