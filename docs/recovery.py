"""Draw the README's picture, recovery.png: its example, with noise that is easier to see."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import recon
from companion import page, plots, scoring

page.begin()
model, truth = recon.systems.lorenz(), {"a": 10, "r": 28, "b": 2.6}
times = np.arange(5000) * 0.01
run = recon.simulate(model, times, parameters=truth, measurement_noise={"x": 1.5}, seed=0)
fit = recon.fit(model, run[["x"]])

shown = {"time": slice(30, 38)}
true, found = run.sel(shown), fit.states.sel(shown)
figure = plt.figure(figsize=(plots.PAGE_WIDTH, 2.9))
grid = figure.add_gridspec(2, 2, width_ratios=[2, 1])
measured, hidden, orbit = map(figure.add_subplot, (grid[0, 0], grid[1, 0], grid[:, 1]))
measured.plot(true["time"], true["x"], ".", color="0.35", markersize=1.5, label="measured")
measured.set(title="the only data: a noisy $x$", ylabel="$x$")
hidden.plot(found["time"], found["z"], color="C5", linewidth=2.4, label="default fit")
hidden.plot(true["time"], true["z"], label="true", **plots.TRUE_LINE)
hidden.set(title="the hidden $z$, recovered", xlabel="time", ylabel="$z$")
orbit.plot(found["y"], found["z"], color="C5", linewidth=2.4)
orbit.plot(true["y"], true["z"], **plots.TRUE_LINE)
orbit.set(title="both hidden states", xlabel="$y$", ylabel="$z$", xmargin=0.05)
plots.finish(figure).savefig(Path(__file__).with_suffix(".png"), metadata={"Software": None})
print(", ".join(scoring.estimate(fit, name) for name in truth))
