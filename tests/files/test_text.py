"""Text files as people save them give the clean file's values, or a message with the cause."""

import csv
import gzip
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
    def read(text, encoding="utf-8", **options):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return xws.read(tmp_path / "table.csv", **options)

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
    "a logger's four lines": '"TOA5","Mast","CR300","71"\n"time","current"\n"s","pA"\n"","Smp"\n'
    + rows(),
    "formats below": HEADER + "8n,14n\n" + rows(),
    "units in a comment": "#time current\n#s pA\n" + rows("{} {}"),
    "a state below": " ,current (pA)\nTime(s)/State,kept\n" + rows(),
    "keys": "Interval=\t0.5 s\nChannelTitle=\tcurrent\nRange=\t10.0 pA\n" + rows("{}\t{}"),
    "keys and no times": "Interval=\t500 ms\nTitles=\tcurrent\nUnits=\tpA\n" + rows("{1}"),
    "a rate and no times": "# Sampling rate: 2 Hz\ncurrent (pA)\n" + rows("{1}"),
    "settings in the header": "X,current,Start,Increment\nSequence,pA,0,5e-1\n"
    + "".join(f"{index},{value}\n" for index, value in enumerate(CURRENT)),
    "counts below": HEADER + ",6\n" + rows(),
    "header again": HEADER + rows().replace("2.5,", HEADER + "2.5,"),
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
        (HEADER + rows() + '3.0,"4\n', "quotation"),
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
        ("k\tv\nA 1\t1.5\nA 2\t2.5\n", {"k": ["A 1", "A 2"], "v": [1.5, 2.5]}),
        ("T(1),T(2)\n1.5,3\n0.5,2\n", {"T(1)": [1.5, 0.5], "T(2)": [3, 2]}),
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


HOURS = pd.date_range("2019-12-30 20:00", periods=60, freq="h").delete([7, 30])
DAYS = pd.date_range("1999-11-20", periods=60).delete([7, 30])
LEVELS = np.random.default_rng(0).normal(20, 1, 58).round(2)


def dated(header, spelling, times):
    return header + "".join(
        f"{t:{spelling}}{level}\n" for t, level in zip(times, LEVELS, strict=True)
    )


@pytest.mark.parametrize(
    ("header", "spelling", "times"),
    [
        ("YR,MO,DY,level\n", "%Y,%m,%d,", DAYS),
        ("Day,Month,Year,level\n", "%d,%b,%Y,", DAYS),
        pytest.param("gain: 1\n" * 1200 + "year,month,day,level\n", "%Y,%m,%d,", DAYS, id="long"),
        ("YEAR,DOY,level\n", "%Y,%j,", DAYS),
        ("#YY MM DD hh mm level\n", "%y %m %d %H %M ", HOURS),
        ("year,day,hhmm,level\n", "%Y,%j,%H%M,", HOURS),
        ("year,month,day,time,level\n", "%Y,%m,%d,%H:%M,", HOURS),
        ("# STN,YYYYMMDD,HH,level\n", "260,%Y%m%d,%H,", HOURS),
        ("start,end,level\n", "%Y%m%d%H%M,%Y%m%d%H59,", HOURS),
        ("", "%Y %m %d %H ", HOURS),
        ("", "%d %m %Y ", DAYS),
        ("", "%Y;%j;", DAYS),
        ("", "%y%b%d %w ", DAYS),
    ],
)
def test_dates_in_several_columns_make_the_time_and_pass_through(read, header, spelling, times):
    data = read(dated(header, spelling, times))
    np.testing.assert_array_equal(data.time, times)
    assert [level.values.tolist() for level in data.values()] == [LEVELS.tolist()]


def test_only_measurements_are_denoised(read):
    days = pd.date_range("2001-01-20", periods=58)
    table = pd.DataFrame({"date": days, "site_no": 13206000, "RECORD": range(7, 65)})
    table["years"], table["c"] = (2001 + days.day_of_year / 365).round(4), days.to_julian_date()
    table["sent"] = 10**12 + np.cumsum(100 * LEVELS).astype(int)
    table["TG"], table["Q"], table["NO"] = (
        LEVELS,
        LEVELS.round().astype(int),
        (3 * LEVELS).astype(int),
    )
    table["Q_TG"] = table["TG_QC"] = table["qualityFlag"] = np.arange(58) % 7
    data = read(table.to_csv(index=False))
    clean = data.waveshrink.denoise("time", sigma=1.0)
    changed = [name for name in table.columns[1:] if (clean[name] != table[name].values).any()]
    assert changed == ["TG", "Q", "NO"]


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_stamps_keep_every_digit(read, unit):
    stamps = np.datetime64("2020-02-03T04:05:06.123456789", unit) + 1001 * np.arange(9)
    lines = [f"{stamp},1.5\n" for stamp in stamps.astype(np.int64)]
    data = read("timestamp,v\n" + "".join(lines))
    np.testing.assert_array_equal(data.time, stamps)
    assert data.timestamp.values.tolist() == stamps.astype(np.int64).tolist()


@pytest.mark.parametrize(
    ("code", "values", "is_gap"),
    [
        *(
            (code, LEVELS, True)
            for code in ("-9999", "-99.99", "999.0", "1e+36", "-1", "Ice", "***")
        ),
        ("-999", 1000 * LEVELS**2, True),
        ("99", LEVELS + 75, False),
        ("-99", -LEVELS - 75, False),
        ("-1", LEVELS - 18, False),
        ("9e+20", LEVELS * 1e19, False),
        ("500", LEVELS, False),
    ],
)
def test_a_repeated_code_far_from_the_rest_is_a_gap(read, code, values, is_gap):
    cells = [code if index % 9 == 0 else str(value) for index, value in enumerate(values)]
    data = read("time (s),v\n" + "".join(f"{index},{cell}\n" for index, cell in enumerate(cells)))
    expected = [np.nan if is_gap and cell == code else float(cell) for cell in cells]
    np.testing.assert_allclose(data.v, expected, rtol=1e-15)
    assert any(code[:3] in note for note in data.encoding["notes"]) == (is_gap and code != "***")


def test_codes_that_are_declared_or_given(read):
    body = "a,b\n1.5,-9999\n-2,3\n0,-9999\n2.5,4\nbad,3\n0.5,5\n"

    def gaps(text, missing):
        data = read(text, missing=missing)
        return [np.isnan(column).values.nonzero()[0].tolist() for column in data.values()]

    assert gaps(body, "bad") == [[4], [0, 2]]
    assert gaps("# Missing values are -2 since 1974, and 0 are left\n" + body, "bad")[0] == [1, 4]
    assert gaps(body, ["bad", 0, "3"]) == [[2, 4], [1, 4]]
    with pytest.raises(ValueError, match=r"line 6, column 'a'.*missing=WORD"):
        read(body)


def test_a_column_may_hold_more_gaps_than_numbers(read):
    data = read("a b c k\n" + "1.5 MM MM P\n" * 7 + "2.5 0.5 MM 1\n")
    np.testing.assert_array_equal(data.b, [*[np.nan] * 7, 0.5])
    assert np.isnan(data.c).all()
    assert data.k.values.tolist() == [*"PPPPPPP1"]


def test_settings_and_comments_beside_the_rows(read):
    side = {0: "Record Length,58", 1: "Source,CH1", 3: "Vertical Units,V"}
    data = read("".join(f"{side.get(i, ',')},,{i / 4},{v},\n" for i, v in enumerate(LEVELS)))
    (voltage,) = data.values()
    assert (voltage.values.tolist(), voltage.units, float(data.time[1])) == ([*LEVELS], "V", 0.25)
    assert "Source=CH1" in data.comment
    data = read(HEADER + rows().replace("4.125", "4.125,#* drug on, 5 mM"))
    assert data.current.values.tolist() == CURRENT
    assert data["comment"].values.tolist() == ["", "", "", "drug on, 5 mM", "", ""]


@pytest.mark.parametrize(
    ("end", "count", "note"),
    [
        ("3.0", 6, "is cut short in line 8"),
        ('3.0,"4', 6, "is cut short in line 8"),
        ("3.0,1.5e", 6, "is cut short in line 8"),
        ("3.0,4.", 7, "may be cut short"),
        ("3.0,4.125", 7, None),
    ],
)
def test_a_row_that_is_cut_gets_a_note(read, end, count, note):
    data = read(HEADER + rows() + end)
    assert data.sizes["time"] == count
    assert [note in text for text in data.encoding["notes"]] == [True] * bool(note)


def test_header_names_the_line(read):
    text = "a,b\nc,d\n1,2\n" + rows()
    assert list(read(text, time=[]).variables) == ["c", "d"]
    assert read(text, header=1, time=[]).b.values.tolist() == [2, *CURRENT]
    assert read(text, header=3, time=1)["2"].values.tolist() == CURRENT
    assert list(read(text, header=0, time=[]).variables) == ["column_1", "column_2"]
    assert read("0,1,2\n1.5,2.5,1\n0.5,3,2\n", header=0).column_3.values.tolist() == [2, 1, 2]


def test_time_names_the_columns(read):
    text = dated("a,b,c,d,level\n", "%H,%d,%m,%y,", HOURS)
    np.testing.assert_array_equal(read(text, time=["d", "c", 2, "a"]).time, HOURS)
    text = dated("made,on,at,level\n", "2024-01-01,%d.%m.%Y,%H:%M,", HOURS)
    np.testing.assert_array_equal(read(text, time=["on", "at"]).time, HOURS)
    assert read(HEADER + rows(), time="current").time.values.tolist() == CURRENT
    assert read("year,v\n1990,1.5\n1991,2\n", time="year").time.dt.year.values.tolist() == [
        1990,
        1991,
    ]


def test_rows_may_be_series(read):
    text = (
        f"Cell 3\ntime (s),{','.join(map(str, TIME))}\ncurrent (pA),{','.join(map(str, CURRENT))}\n"
    )
    data = read(text, transpose=True)
    assert (data.time.values.tolist(), data.current.values.tolist()) == (TIME, CURRENT)
    assert "Cell 3" in data.comment
    values = np.random.default_rng(0).normal(size=(2, 9000))
    lines = [" ".join(map(str, row)) + "\n" for row in values]
    np.testing.assert_allclose(read(lines[0]).column_1, values[0], atol=1e-15)
    np.testing.assert_allclose(
        read("".join(lines), transpose=True).to_dataarray(), values, atol=1e-15
    )
    with pytest.raises(ValueError, match=r"9,000 series.*4,096.*give transpose=True"):
        read("".join(lines))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"header": 70}, "no data below line 70"),
        ({"header": -1}, "count from 1"),
        ({"header": "2"}, "number of a line"),
        ({"time": "when"}, "not a column; choose from 'time', 'current'"),
        ({"time": ["time", "current"]}, "make no dates"),
        ({"missing": [None]}, "a number, a string or a list"),
        ({"transpose": "yes"}, "True or False"),
    ],
)
def test_a_wrong_option_is_named(read, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read(HEADER + rows(), **options)


def test_gzipped_text(tmp_path):
    packed, path = gzip.compress((HEADER + rows()).encode()), tmp_path / "a.csv.gz"
    path.write_bytes(packed)
    assert xws.read(path).current.values.tolist() == CURRENT
    path.write_bytes(packed[:-20])
    with pytest.raises(ValueError, match="cut short"):
        xws.read(path)
