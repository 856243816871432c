"""Tables among settings, totals and other tables. Every option that an error names is tried."""

# ruff: noqa: E501

import ast
import re
import tracemalloc

import numpy as np
import openpyxl
import pytest

import recon

NAN = np.nan


@pytest.fixture(params=["csv", "tsv", "xlsx"])
def read(request, tmp_path):
    def cell(text):
        return float(text) if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", text) else text or None

    def read(rows, **options):
        path, lines = tmp_path / f"table.{request.param}", rows.split(" / ")
        if request.param == "xlsx":
            book = openpyxl.Workbook()
            for line in lines:
                book.active.append([cell(text) for text in line.split(",")])
            book.save(path)
        else:
            separator = "," if request.param == "csv" else "\t"
            path.write_text("\n".join(lines).replace(",", separator), "utf-8")
        return recon.read(path, **options)

    return read


# fmt: off
LOGGER = "Logger,7 / Time,10:02:03 / ***End*** /  / Channels,2 / Samples,3,3 / Date,2021/05/06,2021/05/06 / Time,10:02:03.5,10:02:03.7 / X_Dimension,Time,Time / X0,2.0,2.0 / Delta_X,0.25,0.25 / ***End*** / X_Value,x,y,Comment / "
PLATES = "Reader,H1 /  / OD /  / ,Time,Temp,x / ,0:00:00,30,1 / ,0:10:00,30,2 / ,0:20:00,30,3 /  / GFP /  / ,Time,Temp,x / ,0:00:30,30,7 / ,0:10:30,30,8"
RESULTS = " /  / Results / ,,1,2,3,4,5" + " / ,A,0.5,0.5,0.5 / ,,0.9,0.9,0.9" * 30
SUBJECTS = "subject,time,x / A,0,1 / A,1,2 / B,0,3 / B,1,4"
READ = [
    (LOGGER + ",1,5 / ,2,6 / ,3,7", [2, 2.25, 2.5], [1, 2, 3]),
    (LOGGER + "2.0,1,5,ok / 2.4,2,6 / 3.1,3,7", [2, 2.4, 3.1], [1, 2, 3]),
    ("X,x,y,Start,Increment, / Sequence,Volt,Volt,-1,0.5 / 4,1,5, / 5,2,6, / 6,3,7,", [1, 1.5, 2], [1, 2, 3]),
    ("X,x,Start,Increment, / Sequence,Volt,-1,0.5 / 0,1, / 1,2, / 2,3,", [-1, -0.5, 0], [1, 2, 3]),
    ("Station,4,CR6 / TIMESTAMP,RECORD,x / TS,RN,Deg C / ,,Avg / 2024-05-01 00:00:00,0,1 / 2024-05-01 00:01:00,1,2", [0, 60], [1, 2]),
    ("time,x,,Gain,2 / 0,1,,Mode,AC / 1,2,,Rate,5 / 2,3", [0, 1, 2], [1, 2, 3]),
    ("Who,me,,time,x / Gain,2,,0,1 / Mode,AC,,1,2 / ,,,2,3", [0, 1, 2], [1, 2, 3]),
    ("time,y,,event,x / 0,1,,bolus,5 / 1,2,,, / 2,3,,,", [0, 1, 2], [5, NAN, NAN]),
    (",Time,x,y,z / ,0:00:00,1,5,5 / ,0:10:00,2,6,6" + RESULTS, [0, 600], [1, 2]),
    ("Part,Land,Lat,1/30/21,1/31/21,2/1/21 / ,x,4.5,1,2,3 / North,y,6.5,4,5,6", [0, 1, 2], [1, 2, 3]),
    ("Part,Land,1/30/21,1/31/21,2/1/21 / ,x,1,2,3 / North,y,4,5,6 / South,y,7,8,9", [0, 1, 2], [1, 2, 3]),
    ("Name,Code,1990,1991,1992 / x,XX,,2,3 / y,YY,4,5,6", [1990, 1991, 1992], [NAN, 2, 3]),
    ("Plate,0 / ,Cycle,1,2,3 / Well,Time(s),0,9,18 / x,,1,2,3 / y,,4,5,6 / SETTINGS / Began,2022-10-03,,UTC,2022-10-03 / Cycles,3 / MAP / ,1,2,3,4 / A,X,X,X,X", [0, 9, 18], [1, 2, 3]),
    ("Run 1: Time (s),Run 1: x (K),Last: Time (s),Last: x (K) / 0,1,0,5 / 2,2,1,6 / 4,3,,", [0, 1, 2, 4], [[1, NAN, 2, 3], [5, 6, NAN, NAN]]),
    ("time,x / 0,1 / 1,2 / time,x / 0,3 / 1,4", [0, 1], [[1, 2], [3, 4]]),
    ("week,x / 201552,1 / 201553,2 / 201601,3", [0, 7, 14], [1, 2, 3]),
    ("day,x / 000,1 / 003,2 / 007,3", [0, 3, 7], [1, 2, 3]),
    ("time,x / 0020,1 / 0040,2 / 0100,3", [20, 40, 100], [1, 2, 3]),
    ("time,x / 200010,1 / 200050,2 / 200110,3", [200010, 200050, 200110], [1, 2, 3]),
    ("date,time,x / 2024-01-31,000,1 / 2024-01-31,005,2", [0, 5], [1, 2]),
    ("date,time (s),x / 2024-01-31,0000,1 / 2024-01-31,0005,2", [0, 5], [1, 2]),
    ("date,x / 2024013123,1 / 2024020100,2", [0, 3600], [1, 2]),
    ("date,x / 200112,1 / 200201,2", [0, 31], [1, 2]),
    ("date,x / 240130,1 / 240131,2", [240130, 240131], [1, 2]),
    ("date,hour,x / 2024-01-31,18,1 / 2024-01-31,24,2 / 2024-02-01,6,3", [0, 21600, 43200], [1, 2, 3]),
    ("date,hours,x / 2024-01-31,8,1 / 2024-01-31,7,2 / 2024-02-01,6,3", [0, 0, 1], [1, 2, 3]),
    ("time,x / 0,1 / 1,2 /  / ~End", [0, 1], [1, 2]),
    ("Time,T 600,x / 0:00:00,, / 0:09:10,37,1 / 0:19:10,37,2" + " / 0:00:00,," * 60, [0, 550, 1150], [NAN, 1, 2]),
    ("time,x,y / 0,1,5" + "".join(f" / {t},," for t in range(1, 9)), range(9), [1] + [NAN] * 8),
    ("time,0,1,2 / y,1,2,3 / z,,, / x,5,,", [0, 1, 2], [5, NAN, NAN]),
    ("time,x / 0000,1 / 0050,2 / 0100,3", [0, 50, 100], [1, 2, 3]),
    ("time (hhmm),x / 840,1 / 850,2 / 900,3", [0, 600, 1200], [1, 2, 3]),
    ("Date,Time (UTC),x / 2024-01-31,0900,1 / 2024-01-31,1000,2", [0, 3600], [1, 2]),
    ("stage,time,x / Start,0,1 / SD,1,2 / End,2,3", [0, 1, 2], [1, 2, 3]),
    ("subject,x,time / A,1,0 / A,,1", [0, 1], [1, NAN]),
]
ADVISED = [
    (PLATES, 0, [0, 600, 1200], [1, 2, 3]),
    (PLATES, 1, [30, 630], [7, 8]),
    ("time,x / s,V / 0,1 / 1,2 / Next / time,x / s,A / 0,3 / 2,4", 1, [0, 2], [3, 4]),
    ("OD / Time,0,5,10 / x,1,2,3 / GFP / Time,1,6,11 / x,7,8,9", 0, [0, 5, 10], [1, 2, 3]),
    ("OD / Time,0,5,10 / x,1,2,3 / GFP / Time,1,6,11 / x,7,8,9", 1, [1, 6, 11], [7, 8, 9]),
    ("Length,4,,0,1, / Source,CH1,,1,2, / ,,,2,3, / ,,,3,4,", 0, range(4), [1, 2, 3, 4]),
    ("Length,4,Points,0,1 / Step,1,s,1,2 / ,,,2,3 / ,,,3,4", 0, range(4), [1, 2, 3, 4]),
    ("time,y,,note,x / 0,1,,start,5 / 1,2,,,BLQ / 2,3,,,7", 0, [0, 1, 2], [5, NAN, 7]),
    ("Gain,10 / Offset,0 / 0.5,1 / 1.5,2 / 2.5,3", 0, [0.5, 1.5, 2.5], [1, 2, 3]),
    ("time,x / 0,1 / lamp off, / 2,3", 0, [0, 2], [1, 3]),
    ("time,x / 0,1 / pre,BLQ / 2,3", 0, [0, 2], [1, 3]),
    ("time,x / 0,1 / 1,OVER / 2,3", 0, [0, 1, 2], [1, NAN, 3]),
    ("pot,time,x / A,0,1 / A,2,2 / B,1,3 / B,2,4", 0, [0, 1, 2], [[1, NAN, 2], [NAN, 3, 4]]),
]
SUMMARISED = [
    SUBJECTS + " / Mean,0.5,2.5",
    SUBJECTS + " / Grand total,2,10 / CV,115,52 / n,4,4",
    SUBJECTS + " / Average:,,2.5",
    "subject,time,x / A,0,1 / A,1,2 / A Total,1,3 / B,0,3 / B,1,4 / B Total,1,7",
    "time,subject,x / 0,A,1 / 1,A,2 / 0,B,3 / 1,B,4 / 0.5,mean,2.5",
    "ID,time,x / 1,0,1 / 1,1,2 / 2,0,3 / 2,1,4 / Summe,2,10",
]
# fmt: on


@pytest.mark.parametrize(("rows", "times", "x"), READ)
def test_the_table_is_found(read, rows, times, x):
    data = read(rows)
    np.testing.assert_allclose(data["time"], times)
    np.testing.assert_array_equal(data["x"], x)
    assert not {"Start", "Cycle", "Lat", "Began", "Gain"} & set(data)


@pytest.mark.parametrize(("rows", "which", "times", "x"), ADVISED)
def test_the_advice_reads_the_file(read, rows, which, times, x):
    with pytest.raises(ValueError) as refusal:
        read(rows)
    option, value = re.findall(r"(\w+)=(\[.*?\]|'.*?'|\w+)", str(refusal.value))[which]
    data = read(rows, **{option: ast.literal_eval(value)})
    np.testing.assert_allclose(data["time"], times)
    np.testing.assert_array_equal(data["x"], x)


@pytest.mark.parametrize(
    "rows",
    [
        "well,0,5,10 / 7,1,2,3 / 8,4,5,6",
        "ID,group,0,5,10 / 7,a,1,2,3 / 8,a,4,5,6",
        "ID,group,0,5,10 / 7,a,1,2,3 / 8,b,4,5,6",
        "well,0,5,10 / a,1,2,3 / b,4,5,6",
    ],
)
def test_the_advice_turns_a_table(read, rows):
    with pytest.raises(ValueError) as refusal:
        read(rows)
    time = re.search(r"transpose=True, time='(\w+)'", str(refusal.value))[1]
    data = read(rows, transpose=True, time=time, variable="x")
    assert data["time"].values.tolist() == [0, 5, 10]
    assert data["x"].values.T.tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("title", "cells", "code", "times"),
    [
        ("date", "240131 240201 240202", "yymmdd", [0, 1, 2]),
        ("date", "200101 200102 200103", "yymmdd", [0, 1, 2]),
        ("date", "200101 200102 200103", "yyyymm", [0, 31, 59]),
        ("date", "020124 030124 040124", "ddmmyy", [0, 1, 2]),
        ("date", "2023365 2024001 2024002", "yyyyddd", [0, 1, 2]),
        ("time", "202052 202053 202101", "yyyyww", [0, 7, 14]),
        ("time", "2024013123 2024020100 2024020101", "yyyymmddhh", [0, 3600, 7200]),
        ("time", "0840 0850 0900", "hhmm", [0, 600, 1200]),
    ],
)
def test_a_doubtful_code_names_the_title_that_reads_it(read, title, cells, code, times):
    rows = f"{title},x" + "".join(f" / {cell},1" for cell in cells.split())
    try:
        advice = read(rows).notes
    except ValueError as refusal:
        advice = str(refusal)
    assert f"'{title} ({code})'" in advice
    assert read(rows, names=[f"{title} ({code})", "x"])["time"].values.tolist() == times


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("year,quarter,x / 2020,1,5 / 2020,2,6 / 2021,1,7", "'quarter' changes"),
        ("date,hour,minute,x / 2024-01-31,9,0,5 / 2024-01-31,9,30,6", "'minute' changes"),
        ("date (yymmdd),x / 240131,1 / 240132,2", "in that code"),
    ],
)
def test_a_time_that_is_read_in_part_is_refused(read, rows, words):
    with pytest.raises(ValueError, match=words):
        read(rows)


@pytest.mark.parametrize("settings", ["Start,4,ms / dt,2,ms", "Start (ms),4 / dt [ms],2"])
def test_a_stated_step_has_its_unit(read, settings):
    data = read(settings + " / n,x / 0,1 / 1,2 / 2,3", time_unit="s")
    np.testing.assert_allclose(data["time"], [0.004, 0.006, 0.008])


def test_settings_above_bare_numbers(read):
    rows = "Sample,Buffer / Gain,10 / Rate,100 /  / 0,1 / 1,2 / 2,3"
    with pytest.raises(ValueError, match="`names`"):
        read(rows)
    data = read(rows, names=["time", "x"])
    assert data["x"].values.tolist() == [1, 2, 3] and "Row 3" in data.notes


@pytest.mark.parametrize(
    ("rows", "ignored"),
    [
        ("Time,0,6,12 / A1,1,2,3 / A2,OVER,OVER,OVER / A3,1,2,3", "A2"),
        ("Time,0,6,12 / A1,1,2,3 /  / Notes / Gain,5", "Notes, Gain"),
        (",Temp,30,30,31 / Well,Time,0,9,18 / x,,1,2,3", "Temp"),
        ("Land,Lat,Long,1990,1991,1992 / x,4.5,9.5,1,2,3", "Lat, Long"),
        ("time,x,,key,value / 0,1,,Mode,AC / 1,2,,Rate,5 / 2,3", "key, value"),
    ],
)
def test_what_is_left_out_is_named(read, rows, ignored):
    assert read(rows).ignored == ignored


def test_a_state_that_starts_at_x0_is_not_the_time(read):
    with pytest.raises(ValueError, match="no time column"):
        read("x0,1.5 / dt,0.1 / x,y / 1.5,2 / 1.7,3 / 1.8,5")


def test_names_may_cover_the_settings_too(read):
    rows = "Length,3,,0,1 / Source,CH1,,1,2 / ,,,2,3 / ,,,3,4"
    data = read(rows, names=["key", "setting", "time", "x"], missing="CH1")
    assert data["x"].values.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("rows", SUMMARISED)
def test_a_summary_is_no_subject(read, rows):
    data = read(rows)
    assert data["x"].values.tolist() == [[1, 2], [3, 4]] and "left out" in data.notes


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (SUBJECTS + " / a,0,5 / a,1,6", "'A', 'a' differ only in case"),
        (SUBJECTS + " / Mean,0,2 / Mean,1,3", "'Mean' was kept"),
        (SUBJECTS + " / Mittel,0.5,2.5", "'Mittel' has one time only"),
        ("run,t,x / \u00e9,0,1 / e\u0301,1,2", "differ only in case or encoding"),
        ("time,x / 840,1 / 850,2 / 900,3", "'time (hhmm)'"),
    ],
)
def test_what_may_be_a_slip_is_noted(read, rows, words):
    assert words in read(rows).notes


@pytest.mark.parametrize(
    "labels",
    [
        ["V1 (left)", "V1 (right)", "MT (left)"],
        ["Lake (N)", "Pond (S)", "Sea"],
        ["a (old)", "b (old)", "c[2]"],
        ["007", "07", "7"],
    ],
)
def test_labels_stay_as_typed(read, labels):
    wide = read(f"Time (sec),{','.join(labels)} / 0,1,2,3 / 1,4,5,6", variable="x")
    assert wide["node"].values.tolist() == labels and not wide["x"].attrs
    long = read("run,t,x" + "".join(f" / {label},{t},1" for label in labels for t in (0, 1)))
    assert sorted(long["run"].values) == sorted(labels)


def test_nodes_may_share_a_unit(read):
    data = read("time,a (mV),b (mV) / 0,1,2 / 1,3,4", variable="x")
    assert data["node"].values.tolist() == ["a", "b"] and data["x"].units == "mV"


def test_an_empty_first_row_is_told_from_padding(read):
    data = read("subject,time,x / B,2,5 / B,3,4 / A,0, / A,2,7")
    assert data["first_time"].to_series().to_dict() == {"A": 0, "B": 2}
    assert "first_time" not in read("subject,time,x / B,2,5 / B,3,4 / A,0,8 / A,2,").coords


def test_doses_and_samples_keep_their_order(read):
    rows = "ID,TIME,AMT,DV,MDV,EVID / 1,0,9,.,1,1 / 1,0,.,5,0,0 / 1,6,.,3,0,0 / 1,6,9,.,1,1"
    one, two = read(rows), read(rows + " / 2,0,.,1,0,0 / 2,0,9,.,1,1")
    assert one["MDV"].values.tolist() == one["EVID"].values.tolist() == [1, 0, 0, 1]
    np.testing.assert_array_equal(two["EVID"], [[[1, 0], [0, 1]], [[0, 1], [NAN, NAN]]])


def test_far_formatted_cells_take_no_room(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    for row in [("time", "x"), *((k, 2 * k) for k in range(200))]:
        sheet.append(row)
    for cell in (*(f"XFD{row}" for row in range(1, 200)), "A100000"):
        sheet[cell].number_format = "0.00"
    book.save(tmp_path / "book.xlsx")
    recon.read(tmp_path / "book.xlsx")  # imports take room too
    tracemalloc.start()
    data = recon.read(tmp_path / "book.xlsx")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert data["x"].values.tolist() == list(range(0, 400, 2)) and peak < 3e6
