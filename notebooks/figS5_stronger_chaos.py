# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. S5: stronger chaos needs a shorter memory
#
# Raising $r$ from 28 to 64 makes the Lorenz system more chaotic: neighbouring orbits part sooner,
# at a rate given by the largest Lyapunov exponent $\lambda$. The paper finds that its usual decay
# rate, $\alpha = 3$, then fails, and that $\alpha = 7$ works. We compute the exponents and repeat
# both runs. [The method](the_method.py) shows where $\alpha$ enters.

# %%
import numpy as np

import recon
from companion import lorenz, page
from companion.claims import AS_PRINTED, judge
from companion.scan import Scan

page.begin()

# %% [markdown]
# ## Set-up
#
# As in [Fig. 2](fig02_learning_rate.py), the data has no noise, and a run *converges* at the step
# after which every parameter stays within `tolerance`.

# %% tags=["parameters"]
truth = {"a": 10.0, "r": 64.0, "b": 2.6}
alphas = [7.0, 3.0]  # the decay rates
gamma = 0.01  # the learning rate
samples = 500_000  # 0.01 time units apart
tolerance = 0.05
lyapunov_samples = 500_000
exponent_tolerance = 0.1  # relative to the paper's exponents
runs = 3
seed = 0

# %% [markdown]
# ## The model and the data
#
# The Lorenz system is
#
# $$
# \dot x = a(y - x), \qquad \dot y = rx - y - xz, \qquad \dot z = xy - bz.
# $$
#
# Each run starts at random, and we drop the 20 time units in which it falls onto the attractor. A
# fit sees only $x$, and starts from $a = r = b = 1$.

# %%
model = recon.Model(
    {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"}, parameters={"a": 1, "r": 1, "b": 1}
)


def record():
    rng = np.random.default_rng(seed)
    for _ in range(runs):
        yield recon.simulate(
            model,
            np.arange(-2_000, samples) * 0.01,
            parameters=truth,
            initial=dict(zip("xyz", rng.normal([0, 0, 20], 5), strict=True)),
            seed=int(rng.integers(2**31)),
            progress=False,
        ).sel(time=slice(0, None))


orbits = list(record())

# %% [markdown]
# ## The exponents
#
# An exponent is measured by following a neighbouring orbit, and pulling it back each time before
# the gap outgrows the linear range.

# %%
times, start = np.arange(lyapunov_samples) * 0.01, {"x": 1, "y": 1, "z": 20}
exponents = {
    r: recon.metrics.lyapunov_exponent(model, times, parameters=truth | {"r": r}, initial=start)
    for r in sorted({28, 64, truth["r"]})
}
for r, exponent in exponents.items():
    print(f"r = {r:g}: λ = {exponent:.2f}")

# %% [markdown]
# ## One fit
#
# Here is the paper's scheme with the shorter memory.

# %%
flow = recon.GradientFlow(alpha=7, gamma=gamma)
fit = recon.fit(model, orbits[0][["x"]], method=flow, progress=False)
fit.table()[["estimate"]].assign(true=truth).round(3)

# %% [markdown]
# ## The scan
#
# Each decay rate is tried with the update as printed, $\dot p = -2\gamma H$, and halved as above.

# %%
fits = {
    alpha: lorenz.fit_from_x(model, orbits, lorenz.both_updates(alpha, gamma)) for alpha in alphas
}
scan = Scan("α", fits, truth, tolerance)

# %% [markdown]
# ## The figure

# %%
page.show_figure(
    scan.plot(),
    f"Estimates by the gradient flow at r = {truth['r']:g}, where the computed Lyapunov exponent "
    f"is {exponents[truth['r']]:.2f}, with γ = {gamma:g}. The first of {runs} runs is "
    "drawn; all are scored.",
)

# %% [markdown]
# ## What it shows
#
# The memory that suited $r = 28$ now leaves the estimates swinging, and a shorter one calms them.
# Chaos need not be the only cause. A larger $r$ also gives a larger attractor and so a steeper
# gradient, which acts like a higher learning rate.


# %%
def exponent_claim(r, quoted):
    def agrees(exponent):
        return abs(exponent / quoted - 1) <= exponent_tolerance, f"{exponent:.2f}"

    text = f"At r = {r} the largest Lyapunov exponent is {quoted}."
    return judge(text, agrees, {AS_PRINTED: exponents[r]})


page.show_claims(
    exponent_claim(28, quoted=0.8),
    exponent_claim(64, quoted=1.5),
    scan.fails("At r = 64, α = 3 does not converge.", [3]),
    scan.converges("At r = 64, α = 7 converges.", [7]),
    gist="Under stronger chaos, a shorter memory converges",
    lead=3,
)

# %% [markdown]
# ## Try changing
#
# - `gamma = 0.005` tests the other cause. With the update halved α = 3 now converges, so chaos
#   alone does not rule it out.
# - `alphas = [4, 5, 9]` finds the range that works. With the update halved 4 still swings, while 5
#   and 9 end near the truth, 9 only just in time. [Fig. S6](figS6_decay_and_chaos.py) maps that
#   range for several $r$.
