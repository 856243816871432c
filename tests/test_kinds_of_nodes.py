"""Constants by node, on a grid of generators and loads whose lines are symmetric."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from routes import series
from scipy.integrate import solve_ivp

import recon

GENERATOR, DAMPING, POWER = np.array([[1, 0, 1, 0], [0.6, 1.8, 0.4, 1.3], [1, -0.7, 0.6, -0.9]])
LINES = np.roll(np.diag([2.0, 1.6, 2.7, 2.2]), 1, axis=1)
LINES = LINES + LINES.T
TIMES = np.arange(300) * 0.05
NOISE = 0.005
GRID = recon.Model(
    {"theta": "g*w + (1 - g)*P/d", "w": "g*(P - d*w)"},
    {"P": 0, "d": 1},
    constants={"g": GENERATOR},
    angles=["theta"],
    coupling={"w": "g*sin(theta_j - theta)", "theta": "(1 - g)*sin(theta_j - theta)/d"},
)


def phases(first):
    def slope(_, state):
        theta, w = state.reshape(2, 4)
        power = POWER + (LINES * np.sin(theta - theta[:, None])).sum(axis=1)
        return np.r_[np.where(GENERATOR, w, power / DAMPING), GENERATOR * (power - DAMPING * w)]

    return solve_ivp(slope, TIMES[[0, -1]], first, t_eval=TIMES, rtol=1e-9, atol=1e-9).y[:4].T


def runs():
    rng = np.random.default_rng(0)
    paths = [phases(rng.normal(0, 0.6, 8)) for _ in range(3)]
    return [series(TIMES, theta=x + rng.normal(0, NOISE, x.shape)) for x in paths]


def test_simulate_agrees_with_scipy():
    first = np.linspace(-0.5, 0.6, 8)
    run = recon.simulate(
        GRID,
        TIMES,
        parameters={"P": POWER, "d": DAMPING},
        graph=LINES,
        initial={"theta": first[:4], "w": first[4:]},
    )
    assert_allclose(run.theta, phases(first), atol=1e-5)


@pytest.mark.parametrize("where", ["model", "data"])
def test_symmetry_fixes_the_scale_of_the_loads(where, tmp_path):
    model, data = GRID, runs()
    if where == "data":
        kinds = xr.DataArray(GENERATOR, dims="node")
        model, data = GRID.replace(constants={"g": 1}), [run.assign(g=kinds) for run in data]
    fit = recon.fit(model, data, symmetric=True)
    assert fit.converged
    assert_allclose(fit.parameters["d"], DAMPING, rtol=0.06)
    fit.save(tmp_path / "grid.nc")
    assert xr.load_dataset(tmp_path / "grid.nc").format_version == 6
    forecast = recon.load(tmp_path / "grid.nc").predict(TIMES, run=0)
    assert (forecast.theta.values - data[0].theta.values).std() < 2 * NOISE


def test_a_file_of_format_6():
    fit = recon.load(Path(__file__).parent / "files" / "format6_kinds.nc")
    assert fit.model == GRID and fit.converged
    assert_allclose(fit.predict(TIMES[:20], run=0).theta, fit.data.theta[0, :20], atol=5 * NOISE)


def test_the_values_must_fit_the_nodes():
    with pytest.raises(ValueError, match="has 3 values, but there are 4 nodes"):
        recon.fit(GRID.replace(constants={"g": [1, 0, 1]}), runs())
    with pytest.raises(ValueError, match="that of a hidden node is unknown"):
        recon.fit(GRID, runs(), hidden_nodes=1)
    with pytest.raises((TypeError, ValueError), match="'g'"):
        recon.Model({"x": "-g*x"}, constants={"g": [1, 2]})
