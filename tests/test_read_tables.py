"""Ordinary tables that are easy to misread: nothing is reordered, merged or dropped unsaid."""

import datetime

import numpy as np
import openpyxl
import pytest
import xarray as xr
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import recon

NAN, DAY = np.nan, 86400


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(rows, **options):
        path.write_text(rows.replace(" / ", "\n"), "utf-8")
        return recon.read(path, **options)

    return read


# fmt: off
READ = [
    ("Day,time,x / 1,09:00:00,1 / 1,17:00:00,2 / 2,08:00:00,3", {}, [DAY + 32400, DAY + 61200, 2 * DAY + 28800], [1, 2, 3]),
    ("Date,Time,x / 2024-01-31,0930,1 / 2024-01-31,1030,2 / 2024-02-01,0830,3", {}, [0, 3600, 82800], [1, 2, 3]),
    ("date,x / 12/31/68,1 / 1/1/69,2 / 1/13/69,3", {"dayfirst": False}, [0, 1, 13], [1, 2, 3]),
    ("date,x / 24.01.30,1 / 24.01.31,2 / 24.02.01,3", {"dayfirst": False}, [0, 1, 2], [1, 2, 3]),
    ("time,x / 00:05:00,1 / 00:10:00,2", {}, [300, 600], [1, 2]),
    ("time,x / 09:05:00,1 / 09:10:00,2", {}, [0, 300], [1, 2]),
    ("time,x / 20240131,1 / 20240201,2", {}, [0, 1], [1, 2]),
    ("time,x / 202312,1 / 202401,2", {}, [0, 31], [1, 2]),
    ("time,x / 202401312330,1 / 202402010000,2", {}, [0, 1800], [1, 2]),
    ("time,x / 200001,1 / 200002,2", {}, [200001, 200002], [1, 2]),
    ("date,x / 45322,1 / 45324,2", {}, [0, 2], [1, 2]),
    ("Date,t (°C),x / 2024-01-31,21.5,1 / 2024-02-01,20.5,2", {}, [0, 1], [1, 2]),
    ("Sample,time,x / blank,0,0 / #1,1,2 / #2,2,3", {}, [0, 1, 2], [0, 2, 3]),
    ("time,x / 0,0 / #1,2 / 2,3", {}, [0, 2], [0, 3]),
    ("time,y,time.1,x / 0,1,0.5,7 / 1,2,1,8 / 2,3,,", {}, [0, 0.5, 1, 2], [NAN, 7, 8, NAN]),
    ("Plate 7 / Cycle,1,2,3 / Time [s],0,10,20 / x,1.5,2,3 / y,4,5,6 / End", {}, [0, 10, 20], [1.5, 2, 3]),
    ("when,0,10,20 / x,1.5,2,3", {"transpose": True, "time": "when"}, [0, 10, 20], [1.5, 2, 3]),
    ("time,x,x,x / 0,1,2,3 / 1,4,5,", {}, [0, 0, 0, 1, 1, 1], [1, 2, 3, 4, 5, NAN]),
    ("time,x,, / 0,1,2,3 / 1,4,5,6", {}, [0, 0, 0, 1, 1, 1], [1, 2, 3, 4, 5, 6]),
    ("time,rep,x / 0,1,1 / 0,2,2 / 1,1,3 / 1,2,4", {}, [0, 1], [[1, 3], [2, 4]]),
    ("time,x / 0,1 / 1,2 / 0,3 / 1,4", {}, [0, 1], [[1, 2], [3, 4]]),
    ("time,x / 0,1 / 1,2 / 0,3 / 1,4", {"run": False}, [0, 0, 1, 1], [1, 3, 2, 4]),
    ("subject,time,x / A,1,9 / A,3,5 / B,2,90 / B,3,50", {}, [1, 2, 3], [[9, NAN, 5], [NAN, 90, 50]]),
    ("ID,time,x / 7,1,9 / 7,3,5 / 8,2,90 / 8,3,50", {}, [1, 2, 3], [[9, NAN, 5], [NAN, 90, 50]]),
    ("ID,time,x / 7,1,9 / 8,3,5", {}, [1, 3], [9, 5]),
    ("pot,time,x / A,1,9 / A,3,5 / B,2,90 / B,3,50", {"run": "pot"}, [1, 2, 3], [[9, NAN, 5], [NAN, 90, 50]]),
    ("time,sensor,value / 0,x,1 / 0.1,y,7 / 1,x,2 / 1.1,y,8", {}, [0, 0.1, 1, 1.1], [1, NAN, 2, NAN]),
    ("time,species,concentration / 0,x,1 / 0,y,7 / 1,x,2 / 1,y,8", {}, [0, 1], [1, 2]),
    ("time,x / 0,1 / 1,#DIV/0! / 2,3", {}, [0, 1, 2], [1, NAN, 3]),
    ("time,x / 0,<LOD / 1,<0.1 / 2,3 / 3,blq / 4,-999", {"missing": ["<*", "BLQ", -999]}, range(5), [NAN, NAN, 3, NAN, NAN]),
    ("Run 7 / 100,20 / time,x / 0,1 / 1,2 / 2,3", {}, [0, 1, 2], [1, 2, 3]),
    ("Run 7 / 100,20 / when,x / 0,1 / 1,2", {"header": 3, "time": "when"}, [0, 1], [1, 2]),
    ("Source,x,y / Second,Volt,Volt / 0,1,5 / 1,2,6", {}, [0, 1], [1, 2]),
    ("time,x / 0,1 / 1,2 / Total,3 / Mean,1.5 / End of data", {}, [0, 1], [1, 2]),
    ("time x / 0 1 / 1 2 / End of data", {}, [0, 1], [1, 2]),
    ("date,x / 2024-03-31 01:00:00 CET,1 / 2024-03-31 03:00:00 CEST,2", {}, [0, 3600], [1, 2]),
    ("date,x / Dec-23,1 / Jan-24,2 / Feb-24,3", {}, [0, 31, 62], [1, 2, 3]),
]
REFUSED = [
    ("time,x / 09:00:00,1 / 13:00:00,2 / 17:00:00,3 / 08:30:00,4 / 12:30:00,5", "row 5.*run=True"),
    ("time,x / 11:00:00,1 / 12:00:00,2 / 01:00:00,3", "row 4.*noon"),
    ("time,x / 2024-01-31 11:00,1 / 2024-01-31 12:00,2 / 2024-01-31 01:00,3", "row 4.*noon"),
    ("date,x / 24.01.30,1 / 24.01.31,2 / 24.02.01,3", "dayfirst"),
    ("Date,Time,x / 2024-01-31,930,1 / 2024-01-31,1030,2 / 2024-02-01,830,3", "choose one with `time`"),
    ("pot,time,x / A,0.25,9 / A,1.1,5 / B,0.27,90 / B,1.0,50", "run='pot'"),
    ("dose,time,x / 5,0.25,9 / 5,1.1,5 / 50,0.27,90 / 50,1.0,50", "run='dose'"),
    ("time,x / 0.1,1 / 1,2 / 2,3 / 0.2,4 / 1.1,5 / 2.1,6", "row 5.*run=True"),
    ("time,x / 0,1 / 1,OVRFLW / 2,3", r"missing=\['OVRFLW'\]"),
    ("Second,Volt,Volt / 0,1,5 / 1,2,6", "`names`"),
    ("date,x / Jan-24,1 / Jan-25,2", "a day or a year"),
    ("time,x / 0,1 / oops,2 / 2,3", "row 3"),
]
# fmt: on


@pytest.mark.parametrize(("rows", "options", "times", "x"), READ)
def test_what_is_plain_is_read(read, rows, options, times, x):
    data = read(rows, **options)
    np.testing.assert_allclose(data["time"], times)
    np.testing.assert_array_equal(data["x"], x)


@pytest.mark.parametrize(("rows", "words"), REFUSED)
def test_what_is_ambiguous_names_its_option(read, rows, words):
    with pytest.raises(ValueError, match=words):
        read(rows)


def test_the_result_records_what_was_decided(read):
    data = read("Title / subject,t,x,who / A,1,2,me / A,0,1,me / B,1,4,me / B,0,3,me / Total,,10")
    assert data.attrs == {
        "header_row": 2,
        "time_column": "t",
        "run_column": "subject",
        "ignored": "who",
        "notes": "The footer from row 7 on (Total) was left out. The rows were sorted by time.",
    }


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
            if isinstance(row[0], float):
                sheet.cell(sheet.max_row, 1).number_format = "h:mm:ss"
    book.save(path)
    return path


@pytest.mark.parametrize(
    "rows",
    [[["Time after dose (h)", "x"], [0, 5], [1, 6]], [["time", "x"], [0, 5, None, 9], [1, 6]]],
)
def test_a_sheet_is_chosen_only_if_it_has_no_rival(tmp_path, rows):
    table, path = [["time", "x"], [0, 1], [1, 2]], tmp_path / "book.xlsx"
    with pytest.raises(ValueError, match="choose one with `sheet`"):
        recon.read(workbook(path, Calibration=table, Data=rows))
    data = recon.read(workbook(path, Settings=[["gain", 2], ["rate", 5]], Data=table))
    assert data.attrs["sheet"] == "Data"


def test_a_workbooks_stopwatch_passes_24_hours(tmp_path):
    path = workbook(tmp_path / "book.xlsx", Data=[["time", "x"], [0.0, 1], [0.5, 2], [1.25, 3]])
    assert recon.read(path)["time"].values.tolist() == [0, DAY / 2, 1.25 * DAY]


def test_an_old_workbook(tmp_path):
    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    style = xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for i, (day, x) in enumerate(
        [("date", "x"), *((datetime.date(2024, 1, d), d / 8) for d in (1, 9))]
    ):
        sheet.write(i, 0, day, style)
        sheet.write(i, 1, x)
    book.save(tmp_path / "book.xls")
    data = recon.read(tmp_path / "book.xls")
    assert (data["time"].values.tolist(), data["x"].values.tolist()) == ([0, 8], [0.125, 1.125])


def test_matlabs_cells_and_text(tmp_path):
    path, cells = tmp_path / "data.mat", np.empty((2, 1), object)
    cells[:, 0] = np.arange(8.0).reshape(2, 4), np.ones((2, 3))
    savemat(path, {"Y": cells, "Z": cells})
    with pytest.raises(ValueError, match="choose one with `sheet`"):
        recon.read(path, dt=1)
    data = recon.read(path, dt=1, sheet="Y", names=["x", "v"])
    np.testing.assert_array_equal(data["v"], [[4, 5, 6, 7], [1, 1, 1, NAN]])
    savemat(path, {"T": np.array([["time", "x"], [0, 1.5], [1, 2.5]], object)})
    assert recon.read(path)["x"].values.tolist() == [1.5, 2.5]
    path.write_text("   0.0000000e+00   1.5000000e+00\n   1.0000000e+00   2.5000000e+00\n")
    assert recon.read(path, names=["time", "x"])["x"].values.tolist() == [1.5, 2.5]
    path.write_text(
        "# Created by Octave 8\n# name: t\n# type: double_range\n# base, limit, increment\n0 1 0.5\n"
        "\n\n# name: x\n# type: matrix\n# rows: 1\n# columns: 3\n 1.5 NA 3\n"
    )
    np.testing.assert_array_equal(recon.read(path)["x"].sel(time=[0, 0.5, 1]), [1.5, NAN, 3])


def test_netcdfs_own_fill_value_and_calendar(tmp_path):
    time = ("time", [58.0, 59, 60], {"units": "days since 2024-01-01", "calendar": "noleap"})
    xr.Dataset({"x": ("time", [1, 9.969209968386869e36, 3])}, {"time": time}).to_netcdf(
        tmp_path / "data.nc", engine="h5netcdf", encoding={"x": {"_FillValue": None}}
    )
    data = recon.read(tmp_path / "data.nc")
    np.testing.assert_array_equal([data["time"], data["x"]], [[58, 59, 60], [1, NAN, 3]])


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.data())
def test_a_random_table_comes_back_the_same_or_is_refused(read, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    rng, count, runs = np.random.default_rng(pick(*range(50))), pick(3, 4, 9), pick(1, 1, 2)
    separator, mark = pick((",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", "."))
    times = np.cumsum(rng.integers(1, 9, count)) / pick(1, 4)
    values = rng.normal(0, pick(1, 1e3), (runs, count, 2)).round(pick(0, 2, 3))
    values[rng.random(values.shape) < pick(0, 0.2)] = NAN
    values[:, 0], gap = 1.5, pick("", "NA", "#N/A", "#DIV/0!", "nan")
    key = pick([], ["subject"], ["run"]) if runs > 1 else []
    rows = [[pick("time", "Time (s)", "t"), "x", "y", *key]] + [
        [gap if v != v else f"{v:.10g}".replace(".", mark) for v in (t, *row)]
        + ["AB"[k]] * len(key)
        for k in range(runs)
        for t, row in zip(times, values[k], strict=True)
    ]
    rows = [*map(list, zip(*rows, strict=True))] if not key and pick(False, True) else rows
    around = pick([], [["Trial of 3 May"]], [["Gain", "2"], []]), pick([], [["End of data"]])
    text = pick("\n", "\r\n").join(map(separator.join, around[0] + rows + around[1]))
    try:
        found = read(text)
    except ValueError as error:
        assert "decimal=" in str(error)  # as 1,234 may be
        return
    np.testing.assert_array_equal(found["time"], times)
    np.testing.assert_array_equal(
        np.stack([found["x"], found["y"]], -1), values if runs > 1 else values[0]
    )
