# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fig. S5: stronger chaos needs a shorter memory
#
# Raising $r$ from 28 to 64 makes the Lorenz system more chaotic: neighbouring orbits part sooner,
# at a rate given by the largest Lyapunov exponent $\lambda$. The paper finds that its usual decay
# rate, $\alpha = 3$, then fails, and that $\alpha = 7$ works. We compute the exponents and repeat
# both runs.

# %%
from companion import lorenz, page
from companion.claims import AS_PRINTED, judge
from companion.scan import Scan

page.begin()

# %% [markdown]
# ## Set-up
#
# As in Fig. 2, only $x$ is measured, without noise, and a run *converges* at the step after which
# every parameter stays within `tolerance`.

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
# ## The run
#
# An exponent is measured by following a neighbouring orbit, and pulling it back each time before
# the gap outgrows the linear range.

# %%
exponents = {r: lorenz.exponent({**truth, "r": r}, lyapunov_samples) for r in {28, 64, truth["r"]}}
orbits = lorenz.record(truth, samples, runs, seed)
fits = {alpha: lorenz.fit_from_x(orbits, lorenz.both_updates(alpha, gamma)) for alpha in alphas}
scan = Scan("α", fits, truth, tolerance)

# %% [markdown]
# ## The figure

# %%
page.show_figure(
    scan.plot(),
    f"Estimates by the gradient flow at r = {truth['r']:g}, where the computed Lyapunov exponent "
    f"is {exponents[truth['r']]:.2f}, with γ = {gamma:g}. Of {runs} runs, the first is in full "
    "colour and the others are faint.",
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
)

# %% [markdown]
# ## Try changing
#
# - `gamma = 0.005` tests the other cause: does $\alpha = 3$ work at a lower learning rate?
# - `alphas = [4, 5, 9]` finds the range that works. Fig. S6 maps it for several $r$.
