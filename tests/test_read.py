"""Files as people save them: the right values, or an error that says where."""

import contextlib
import time

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import recon
from recon.data.experiments import read_experiments

CLEAN = "time,x,y\n0,1.5,2\n0.5,,3\n1,-2.25,4\n"
FRAME = pd.DataFrame({"time": [0, 0.5, 1], "x": [1.5, np.nan, -2.25], "y": [2.0, 3, 4]})
TWIN = FRAME.set_index("time").to_xarray()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("read") / "table.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return recon.read(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        "Time (s),x [µV],y (°C)\r\n0,1.5,2\r\n0.5,#N/A,3\r\n1,-2.25,4".encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace("\n", ",\n\n"),
        "My run, day 2\nRate,1000\n# note\n\n" + CLEAN,
        " t , x , y \ns,mV,1\n1,-2.25,4\n,,\n0,1.5,2\n0.5,NA,3\n",
        "# made by hand\n# t x y\n0 1.5 2\n0.5  nan 3\n1 -2.25 4\n",
        "Time (s)  x [mV]  y\n0 1.5 2\n0.5 - 3\n1 -2.25 4\n",
        FRAME.to_csv(),
        FRAME.assign(notes=["a; b", "two\nlines", "7"]).to_csv(index=False),
    ],
)
def test_twins(read, content):
    xr.testing.assert_equal(read(content), TWIN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# c\nt,x\n\n0,1\n1,oops\n2,3", "row 5, column 'x'.*'oops'"),
        ("t,x\n0,oops\n1,2\n2,3", "row 2, column 'x'"),
        ("t,x\n0,1\n1,2\n0,3", "row 4, column 't'.*row 2"),
        ("t,x,y\n0,1,2\n1,2", "row 3, column 'y'"),
        ("t,x\n0,1\n1,2,5\n2,3", "row 3, column 3"),
        ("t\tx\n0\t1,234\n1\t987", "row 2, column 'x'.*ambiguous"),
        ("t;x\n0,5;1.234\n1;2,5", "row 2, column 'x'.*ambiguous"),
        ("date,x\n01/02/2024,1\n01/03/2024,2", "row 2, column 'date'.*dayfirst"),
        ("t,x\n23:59:59,1\n00:00:01,2", "row 3.*midnight"),
        ("t,x,y,x\n0,1,2,3\n1,2,3,4", "more than one column"),
        ("x,y\n1,2\n3,4", "`dt`"),
        ("0,1\n1,2", "names="),
        ("", "empty"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04 and no more", "cut short"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("cells", "options", "times", "unit"),
    [
        (["01/02/2024", "01/03/2024"], {"dayfirst": True}, [0, 29], "days"),
        (["01/12/2024", "01/13/2024"], {"time_unit": "h"}, [0, 24], "h"),
        (["2024-03-31 01:30+01:00", "2024-03-31 03:30+02:00"], {}, [0, 3600], "s"),
        (["10:00:00", "10:01:30.5"], {}, [0, 90.5], "s"),
    ],
)
def test_dates(read, cells, options, times, unit):
    data = read("date,x\n{},1\n{},2".format(*cells), **options)
    assert (data.time.values.tolist(), data.time.units) == (times, unit)


def test_options(read):
    data = read("1,5\n2,5", names=["x [V]"], dt=2, decimal=",")
    assert (data.time.values.tolist(), data.x.values.tolist()) == ([0, 2], [1.5, 2.5])
    assert data.x.units == "V"
    with pytest.raises(FileNotFoundError):
        recon.read("no such file.csv")


def test_empty_rows_never_shift_counted_times(read):
    assert read("x,y\n1,2\n\n3,4\n5,6", dt=1).x.values.tolist() == [1, 3, 5]
    np.testing.assert_array_equal(read('x\n1\n""\n3', dt=1).x, [1, np.nan, 3])
    for text in "x\n1\n\n3\n4", "x,y\n1,2\n,\n3,4":
        with pytest.raises(ValueError, match="row 3 is empty"):
            read(text, dt=1)


def test_networks_and_runs(read):
    wide = read("t,x_1,x_2\n0,1,2\n1,3,4")
    assert (wide.x.values.tolist(), wide.node.values.tolist()) == ([[1, 2], [3, 4]], [1, 2])
    assert wide.equals(read("t,1,2\n0,1,2\n1,3,4", variable="x"))
    assert wide.equals(read("node,t,variable,value\n2,0,x,2\n1,0,x,1\n1,1,x,3\n2,1,x,4"))
    (run,), _ = read_experiments(recon.Model({"x_2": "x_1", "x_1": "-x_2"}), wide)
    assert run.values[:, 0].tolist() == [[2, 1], [4, 3]]
    data = read("run,t,x\na,0,1\na,1,2\nb,0,3\nb,2,4")
    runs, _ = read_experiments(recon.Model({"x": "-x"}), data)
    assert [run.times.tolist() for run in runs] == [[0, 1], [0, 2]]


def save_hdf_mat(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({name: FRAME[[name]].values for name in FRAME})


WRITERS = {
    "a.xlsx": lambda path: FRAME.to_excel(path, startrow=2),
    "a.npz": lambda path: np.savez(path, **FRAME, gain=2),
    "v5.mat": lambda path: savemat(path, {"data": FRAME.to_dict("list")}),
    "v73.mat": save_hdf_mat,
    "v3.nc": lambda path: TWIN.rename(time="t").to_netcdf(path, engine="scipy"),
    "v4.nc": lambda path: TWIN.isel(time=[2, 0, 1]).to_netcdf(path, engine="h5netcdf"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats_whole_and_cut(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    xr.testing.assert_equal(recon.read(path), TWIN)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="cut short"):
        recon.read(path)


def test_matrices_pickles_and_sheets(tmp_path):
    savemat(tmp_path / "a.mat", {"t": [0, 1, 2], "x": [[1, 2, 3], [4, 5, 6]]})
    assert recon.read(tmp_path / "a.mat").x.sel(node=1).values.tolist() == [4, 5, 6]
    np.savez(tmp_path / "a.npz", x=np.array([{}, {}]))
    with pytest.raises(ValueError, match="pickle"):
        recon.read(tmp_path / "a.npz", dt=1)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        (2 * FRAME).to_excel(book, sheet_name="one")
        FRAME.to_excel(book, sheet_name="two")
    with pytest.raises(ValueError, match="`sheet`"):
        recon.read(tmp_path / "a.xlsx")
    assert recon.read(tmp_path / "a.xlsx", sheet="two").equals(TWIN)


def test_long_files_are_quick(read):
    text = "t,x\n" + "".join(f"{k},{k}.5\n" for k in range(200_000))
    start = time.process_time()
    assert read(text).x[-1] == 199_999.5
    assert time.process_time() - start < 3


@given(
    st.lists(st.floats(allow_infinity=False), min_size=2, max_size=6),
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,"]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_any_numbers_come_back(read, values, marks, encoding):
    rows = [f"{k + 0.5}{marks[0]}{value}".replace(".", marks[1]) for k, value in enumerate(values)]
    text = "\n".join(["Étude", f"t{marks[0]}x", *rows[::-1]])
    np.testing.assert_array_equal(read(text.encode(encoding)).x, values)


CELLS = st.sampled_from(["", "0", "1.5", "1,234", "NA", "a", '"', "2024-01-02", "1:00:00", "#"])
NAMES = st.sampled_from(["x", "x_0", "x_1", "node", "run", "variable", "value", "date", ""])


@given(st.lists(NAMES, max_size=3), st.lists(st.lists(CELLS, max_size=4), max_size=5), st.binary())
def test_any_file_is_read_or_refused(read, names, rows, noise):
    for content in noise, "\n".join(map(";".join, [["t", *names], *rows])):
        with contextlib.suppress(ValueError):
            times = read(content).time.values
            assert times.dtype == float and (np.diff(times) > 0).all()
