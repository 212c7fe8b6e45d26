"""Text files as people save them give the clean file's values, or a message with the cause."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xwaveshrink as xws

TIME = [0.0, 0.5, 1.0, 1.5, 2.0, 2.5]
CURRENT = [1234.5, -0.25, 3.0, 4.125, -5.5, 6.75]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return xws.read(tmp_path / "table.csv")

    return read


def rows(pattern="{},{}", spell=str):
    pairs = zip(TIME, CURRENT, strict=True)
    return "".join(pattern.format(spell(t), spell(c)) + "\n" for t, c in pairs)


def commas(number):
    return str(number).replace(".", ",")


HEADER = "time (s),current (pA)\n"
FORMS = {
    "title": "My cell, day 3, morning\n\n" + HEADER + rows(),
    "details": "Rate,2\nGain,10\nDate,2024-01-31\n" + HEADER + rows(),
    "comments": "# made by hand\n" + HEADER + rows().replace("1.5,", "# pause\n1.5,"),
    "header in a comment": "# time(s) current(pA)\n" + rows("{:.8e} {:.8e}", float),
    "aligned": "  time (s)   current (pA)\n" + rows("{:>10} {:>14}"),
    "underlined": "time[s] current[pA]\n------- -----------\n" + rows("{} {}"),
    "spaces and decimal commas": "time (s) current (pA)\n" + rows("{} {}", commas),
    "tabs and decimal commas": "Time [s]\tcurrent [pA]\n" + rows("{}\t{}", commas),
    "quoted decimal commas": HEADER + rows('"{}","{}"', commas),
    "thousands": HEADER.replace(",", ";") + rows("{};{}", commas).replace("1234", "1.234"),
    "units below": "time,current\ns,pA\n" + rows(),
    "units in cells": "time,current\n" + rows("{} s,{} pA"),
    "units after a slash": "t / s,current / pA\n" + rows(),
    "milliseconds": "time_ms,current (pA)\n"
    + "".join(f"{1000 * t:g},{c}\n" for t, c in zip(TIME, CURRENT, strict=True)),
    "stopwatch": "time,current (pA)\n" + rows("00:0{},{}"),
    "time last": "current (pA),time (s)\n" + rows("{1},{0}"),
    "total": HEADER + rows() + "Total,1242.625\n",
    "last words": HEADER + rows() + "\nEnd of export\n",
    "comma and tab": "time (s),\tcurrent (pA)\n" + rows("{},\t{}"),
    "bars": "time (s) | current (pA)\n" + rows("{} | {}"),
    "typographic minus": HEADER + rows().replace("-", "−"),
    "doubled line ends": (HEADER + rows()).replace("\n", "\r\r\n"),
    "declared separator": "sep=;\n" + HEADER.replace(",", ";") + rows("{};{}"),
    "Axon text": 'ATF\t1.0\n2\t2\n"Comment="\n"Signals="\t"IN 0"\n"Time (s)"\t"current (pA)"\n'
    + rows("{}\t{}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_values(read, form):
    data = read(FORMS[form])
    assert list(data.data_vars) == ["current"]
    np.testing.assert_allclose(data.time, TIME, rtol=1e-15)
    assert data.current.values.tolist() == CURRENT
    assert (data.time.units, data.current.units) == ("s", "pA")


@st.composite
def saved_tables(draw):
    """Random values, and their bytes in a random mixture of the ways in which files are saved."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    length, width = draw(st.integers(12, 40)), draw(st.integers(1, 3))
    values = rng.normal(0, draw(st.sampled_from([1, 3000])), (length, width)).round(4)
    separator = draw(st.sampled_from(",;\t"))
    mark = draw(st.sampled_from(".,"))
    spelling = draw(st.sampled_from(["{}", "{:.4f}", "{:.10E}"]))
    for row in draw(st.sets(st.integers(0, length - 1), max_size=2)):
        values[row, rng.integers(width)] = np.nan
    gap = draw(st.sampled_from(["", "NaN", "NA", "#N/A"]))
    time = np.arange(length) / 8
    table = [
        [gap if np.isnan(cell) else spelling.format(cell).replace(".", mark) for cell in row]
        for row in np.column_stack([time, values])
    ]
    if draw(st.booleans()):
        table.insert(draw(st.integers(1, length)), [""] * draw(st.sampled_from([0, width + 1])))
    has_header = draw(st.booleans())
    if has_header:
        table.insert(0, ["Time (s)", *(f"Größe {index} (µV)" for index in range(width))])
    table[:0] = draw(st.sampled_from([[], [["Report 7"], []], [["# from the rig"]]]))
    if draw(st.booleans()):
        table = [[*row, ""] if row else row for row in table]
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=separator,
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
    ).writerows(table)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    saved = text.getvalue().rstrip("\r\n") if draw(st.booleans()) else text.getvalue()
    return saved.encode(encoding), time, values, has_header


@settings(max_examples=150)
@given(saved_tables())
def test_any_mixture_of_forms_gives_the_values(tmp_path, case):
    saved, time, values, has_header = case
    (tmp_path / "table.csv").write_bytes(saved)
    data = xws.read(tmp_path / "table.csv")
    np.testing.assert_array_equal(data.time, time)
    np.testing.assert_allclose(data.to_dataarray().T, values, rtol=1e-15)
    if has_header:
        assert data["Größe 0"].units == "µV"


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%SZ"),
        *(
            "%d/%m/%Y %H:%M",
            "%m/%d/%Y %I:%M %p",
            "%d.%m.%Y %H:%M",
            "%d.%m.%y %H:%M",
            "%m/%d/%y %H:%M",
        ),
        *(
            "%d %b %Y %H:%M",
            "%d-%b-%y %H:%M",
            '"%B %d, %Y %H:%M"',
            "%Y%m%dT%H:%M",
            "%Y-%m-%d,%H:%M",
        ),
        "%y/%m/%d %H:%M",
    ],
)
def test_dates(read, spelling):
    times = pd.date_range("2024-01-10", periods=40, freq="6h")
    header = "date,time,level\n" if ",%H" in spelling else "when,level\n"
    data = read(header + "".join(f"{time:{spelling}},{time.hour}.5\n" for time in times))
    np.testing.assert_array_equal(data.time, times)
    np.testing.assert_array_equal(data.level, times.hour + 0.5)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("20240131 20240201 20240202", "2024-01-31 2024-02-01 2024-02-02"),
        ("45322 45323 45324", "2024-01-31 2024-02-01 2024-02-02"),
        ("2023-12 2024-01 2024-02", "2023-12-01 2024-01-01 2024-02-01"),
        ("2024-03-31T01:30+01:00 2024-03-31T03:00+02:00", "2024-03-31T00:30 2024-03-31T01:00"),
        (
            "01/03/2024_00:00 01/03/2024_12:00 02/03/2024_00:00",
            "2024-03-01T00 2024-03-01T12 2024-03-02T00",
        ),
    ],
)
def test_dates_that_need_their_context(read, cells, expected):
    data = read("date,level\n" + "".join(f"{cell},1.5\n" for cell in cells.split()))
    np.testing.assert_array_equal(data.time, np.array(expected.split(), "M8[s]"))


def test_a_clock_goes_on_past_midnight(read):
    data = read("time,v\n23:59:59,1.5\n00:00:00,2.5\n00:00:01,1.5\n")
    assert data.time.values.tolist() == [86399, 86400, 86401]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,v\n01/02/2024,1.5\n01/03/2024,2\n01/04/2024,3\n", "line 2.*day or the month"),
        ("date,v\n2024-01-30,1.5\n2024-02-30,2\n2024-03-30,3\n", "line 3.*not a date"),
        ("t\tv\n1\t1,234\n2\t2,345\n3\t1,456\n", "line 2.*decimals or thousands"),
        ("12,5\n11,25\n13,75\n", "two columns or one number"),
        (HEADER + rows(spell=commas), "names 2 columns.*decimal commas"),
        (HEADER + rows().replace("4.125", "4,125"), "line 5 has more cells"),
        (HEADER + rows().replace("4.125", "broken"), "line 5, column 'current': 'broken'"),
        (HEADER + rows().replace("1234.5", "about 3.5"), "line 2, column 'current'"),
        (rows().replace("0.0,", "about 0.0,"), "line 1, column 1"),
        ("v\n1.5\n2.5\noops\n" + "3.5\n" * 9, "line 4, column 'v'"),
        ("t;v\n" + rows("{};{}", commas).replace("4,125", "4.12"), "line 5.*decimal mark"),
        ("t,v\n" + rows("{},{} mV").replace("3.0 mV", "3.0 V"), "line 4.*not in mV"),
        (HEADER + rows() + "3.0", "cut short in line 8"),
        (HEADER + rows() + '3.0,"4', "quotation"),
        ("t a b\n0 1.5 2.5\n1 2.5\n2 1.5 3.5\n", "line 3 has fewer"),
        ("time,v\n0,1.5\n,2.5\n5,1.5\n6,2\n", "line 3 has no time"),
        ("time,v\n2024-01-01 00:00 CET,1.5\n2024-01-01 01:00 CET,2\n", "line 2.*no known time"),
        (HEADER, "no column of numbers"),
        ("Dear reader,\nthere are no data here.\n", "no column of numbers"),
        ("\n\n", "no column of numbers"),
    ],
)
def test_what_is_ambiguous_or_faulty_is_named(read, text, message):
    with pytest.raises(ValueError, match=f"table.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5\n2.5\n-1\n", {"column_1": [1.5, 2.5, -1]}),
        ("v\n1,5\n2,25\n1,75\n", {"v": [1.5, 2.25, 1.75]}),
        ("0,05\n1,5\n-0,25\n", {"column_1": [0.05, 1.5, -0.25]}),
        ('v\n1.5\n""\n2.5\n', {"v": [1.5, np.nan, 2.5]}),
        ("0,512\n1,498\n2,505\n", {"column_2": [512, 498, 505]}),
        ("0       \n1.5     \n-2      \n", {"column_1": [0, 1.5, -2]}),
        (",v\n0,1.5\n1,2.5\n2,1\n", {"v": [1.5, 2.5, 1]}),
        ('"v" "w"\n"1" 1.5 3\n"2" 2.5 2\n"3" 1 4\n', {"v": [1.5, 2.5, 1], "w": [3, 2, 4]}),
        ("0,1,2\n1.5,2.5,1\n0.5,3,2\n", {"0": [1.5, 0.5], "1": [2.5, 3], "2": [1, 2]}),
        ("time,400,410\n0,1.5,2\n1,2.5,3\n", {"400": [1.5, 2.5], "410": [2, 3]}),
        ("-80 mV,-60 mV\n1.5,2\n2.5,3\n", {"_80 mV": [1.5, 2.5], "_60 mV": [2, 3]}),
        ("1000\n0,1.5\n1,2.5\n", {"column_2": [1.5, 2.5]}),
        ("time,v\n000,0512\n001,0498\n", {"v": [512, 498]}),
        ("id,v\n007,1.5\n010,2.5\n", {"id": ["007", "010"], "v": [1.5, 2.5]}),
        ("k,v\nmax,1.5\nmin,2\nmax,3\n", {"k": ["max", "min", "max"], "v": [1.5, 2, 3]}),
        ('k,v\n"a,\nb",1.5\nc,2\n', {"k": ["a,\nb", "c"], "v": [1.5, 2]}),
        ("T (°C),v\n1.5,3\n2.5,2\n4.5,7\n", {"T": [1.5, 2.5, 4.5], "v": [3, 2, 7]}),
        ("dF/F,v,v\n1.5,3,4\n0.5,2,5\n", {"dF_F": [1.5, 0.5], "v": [3, 2], "v_2": [4, 5]}),
        ("t,a,b\n0,1.5,2\n1,2.5\n2,1,3\n", {"a": [1.5, 2.5, 1], "b": [2, np.nan, 3]}),
    ],
)
def test_columns(read, text, expected):
    data = read(text)
    np.testing.assert_equal({name: list(own.values) for name, own in data.items()}, expected)


def test_a_fault_far_down_is_found_and_a_late_gap_is_read(read):
    body = "".join(f"{index},{index % 7}.5\n" for index in range(3000))
    with pytest.raises(ValueError, match=r"line 2502, column 'v': '1\.\.5'"):
        read("time,v\n" + body.replace("\n2500,1.5", "\n2500,1..5"))
    data = read("time,v\n" + body.replace("\n2500,1.5", "\n,n/a"))
    assert np.isnan(data.v).values.nonzero()[0].tolist() == [2500]
    np.testing.assert_array_equal(data.time, range(3000))


def test_a_guessed_code_page_is_announced(read):
    with pytest.warns(xws.WaveshrinkWarning, match="not UTF-8"):
        data = read("time,Температура воды в градусах\n" + rows(), "cp1251")
    assert data["Температура воды в градусах"].values.tolist() == CURRENT


def test_what_was_assumed_or_set_aside_is_told(read):
    data = read("Cell 3\n\n" + rows("{},{},1"))
    assert data.attrs == {"comment": "Cell 3"}
    assert "in seconds" in data.encoding["notes"][0]
    assert data.column_3.standard_name == "status_flag"
    with pytest.warns(xws.WaveshrinkWarning, match="spreadsheet's dates"):
        read("time,v\n45322,1.5\n45323,2.5\n")
