"""A function over a grid."""

import numpy as np
import pytest
import xarray as xr

import recon


def draw(scale, repeat, seed):
    return {"first": scale * np.random.default_rng(seed).random(), "row": np.arange(repeat + 1)}


def test_parallel_equals_serial_and_seeds_belong_to_points():
    serial = recon.sweep(draw, jobs=1, scale=[1, 10], repeat=range(3))
    xr.testing.assert_identical(serial, recon.sweep(draw, jobs=2, scale=[1, 10], repeat=range(3)))
    alone = recon.sweep(draw, jobs=1, repeat=[2], scale=[10])
    assert alone["first"].item() == serial["first"].sel(scale=10, repeat=2)
    assert len(np.unique(serial["first"] / serial.scale)) == 6
    np.testing.assert_array_equal(serial.row.sel(scale=1, repeat=1), [0, 1, np.nan])


def test_a_failed_point_keeps_its_place():
    with pytest.warns(RuntimeWarning, match="1 of 3 points failed"):
        found = recon.sweep(lambda x: 1 / x, jobs=1, x=[2, 0, 4])
    np.testing.assert_array_equal(found["value"], [0.5, np.nan, 0.25])
    assert found.failure.values.tolist() == ["", "ZeroDivisionError: division by zero", ""]


@pytest.mark.parametrize("on_disk", [False, True])
def test_finished_points_survive_an_interrupt(on_disk, tmp_path):
    calls, settings = [], {"jobs": 1, "checkpoint": tmp_path if on_disk else None, "x": range(4)}

    def square(x):
        calls.append(x)
        if calls == [0, 1, 2]:
            raise KeyboardInterrupt
        return x * x

    with pytest.raises(KeyboardInterrupt) as caught:
        recon.sweep(square, **settings)
    np.testing.assert_array_equal(caught.value.partial["value"], [0, 1, np.nan, np.nan])
    if on_disk:
        recon.sweeps._unfinished.clear()
    assert recon.sweep(square, **settings)["value"].values.tolist() == [0, 1, 4, 9]
    assert calls == [0, 1, 2, 2, 3]


def test_bad_axes():
    with pytest.raises(TypeError, match="do not fit"):
        recon.sweep(draw, scael=[1], repeat=[1])
    with pytest.raises(TypeError, match="sequence"):
        recon.sweep(draw, scale=1, repeat=[1])
    with pytest.raises(ValueError, match="none twice"):
        recon.sweep(draw, scale=[1, 1], repeat=[1])
