"""Every usual spelling of a time, and the ambiguous ones."""

from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epiwidgets as ew
from epiwidgets.datasets.reading.calendars import week_day


def file(*times, name="date"):
    return f"{name};n\n" + "".join(f"{time};{at}\n" for at, time in enumerate(times))


def days(series):
    return [str(time.date()) for time in series.index]


@pytest.mark.parametrize(
    "spelt",
    [
        "2020-03-14",
        "2020/3/14",
        "2020. 03. 14.",
        "2020年3月14日",
        "20200314",
        "14.03.2020",
        "14.03.2020 r.",
        "14/03/2020 18:00",
        "3/14/2020 6:00:00 PM",
        "14-Mar-20",
        "14MAR2020",
        "March 14th, 2020",
        "Saturday, 14 March 2020",
        "Sat Mar 14 00:00:00 CET 2020",
        "Sat 14/03/2020",
        "Sa. 14.03.2020",
        "14. März 2020",
        "14 de marzo de 2020",
        "14 marca 2020",
        "14 марта 2020 г.",
        "2020-03-14T23:30:00-05:00",
        "2020-03-14 00:00:00.000Z",
        " 2020‑03‑14 ",
        "2020-W11-6",
        "43904",
        "1584144000",
        "1584144000000",
    ],
)
def test_a_date_in_any_usual_spelling(read, spelt):
    assert days(read(file(spelt))) == ["2020-03-14"]


@pytest.mark.parametrize(
    ("times", "options", "expected"),
    [
        (["01/02/2024", "13/02/2024"], {}, ["2024-02-01", "2024-02-13"]),
        (["01/02/2024", "01/13/2024"], {}, ["2024-01-02", "2024-01-13"]),
        (["01.02.2024", "02.02.2024"], {}, ["2024-02-01", "2024-02-02"]),
        (["13/03/20", "14/03/20"], {}, ["2020-03-13", "2020-03-14"]),
        (["20-03-13", "20-03-14"], {}, ["2020-03-13", "2020-03-14"]),
        (["01/02/2024", "02/02/2024"], {"date_order": "mdy"}, ["2024-01-02", "2024-02-02"]),
        (["200313", "200314"], {"date_order": "ymd"}, ["2020-03-13", "2020-03-14"]),
        (["2020-W53", "2021-W01"], {}, ["2020-12-28", "2021-01-04"]),
        (["KW 53/2020", "KW 1/2021"], {}, ["2020-12-28", "2021-01-04"]),
        (["2020-W53", "2021-W01"], {"weeks": "cdc"}, ["2020-12-27", "2021-01-03"]),
        (["202053", "202101"], {"weeks": "cdc"}, ["2020-12-27", "2021-01-03"]),
        (["Jan 2021", "Feb 2021"], {}, ["2021-01-01", "2021-02-01"]),
    ],
)
def test_the_column_or_an_option_settles_the_reading(read, times, options, expected):
    assert days(read(file(*times), **options)) == expected


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2024", "02/02/2024"], "'01/02/2024' in row 2 is ambiguous.*date_order='dmy'"),
        (["01/03/20", "02/03/20", "03/03/20"], "ambiguous.*date_order="),
        (["13/02/2024", "02/14/2024", "15/02/2024"], "row 3 has the month first.*row 2 the day"),
        (["2021-02-28", "2021-02-29"], "'2021-02-29' in row 3 is not a date that exists"),
        (["2021-02-27", "yesterday", "2021-03-01"], "Row 3 .* 'yesterday' is not a time"),
        (["2021-02-27", "", "2021-03-01"], "Row 3 has the value '1', but it has no time"),
        (["2021-02-27", "2021-02-28", "2021-0301"], "Row 4"),
        (["2021-02-27", "2021-02-28", "1 March"], "Row 4"),
        (["2021-W52", "2021-W53"], "'2021-W53' in row 3 is not a week"),
        (["30.03", "31.03", "01.04"], "Write dates with their year"),
        (["1 Mar", "2 Mar"], "Dates need their year"),
        (["Mar-20", "Apr-20"], "Dates need their year"),
        (["200313", "200314"], "date_order="),
    ],
)
def test_a_time_that_is_ambiguous_or_broken_is_refused(read, times, message):
    with pytest.raises(ew.InputError, match=message):
        read(file(*times))


def test_another_regions_dates_settle_the_order(read):
    text = "date,land,n\n01/02/2024,A,1\n02/02/2024,A,2\n13/02/2024,B,3\n"
    assert days(read(text, where={"land": "A"})) == ["2024-02-01", "2024-02-02"]


@pytest.mark.parametrize(
    ("header", "options", "first"),
    [
        ("MMWR year,MMWR week", {}, "2024-09-29"),
        ("ISO_YEAR,ISO_WEEK", {}, "2024-09-30"),
        ("Jahr,KW", {}, "2024-09-30"),
        ("year,week", {"weeks": "cdc"}, "2024-09-29"),
        ("year,week", {"weeks": "iso", "time": ["week", "year"]}, "2024-09-30"),
    ],
)
def test_year_and_week_in_two_columns(read, header, options, first):
    assert days(read(f"{header},n\n2024,40,5\n2024,41,7\n", **options))[0] == first


def test_weeks_of_no_stated_system_are_refused_unless_week_53_tells(read):
    with pytest.raises(ew.InputError, match=r"weeks='iso'.*2024-09-30.*weeks='cdc'.*2024-09-29"):
        read("year,week,n\n2024,40,5\n2024,41,7\n")
    assert days(read("year,week,n\n2014,53,5\n2015,1,7\n")) == ["2014-12-28", "2015-01-04"]


def test_year_month_and_day_in_three_columns(read):
    series = read("day,month,year,n\n31,1,2020,5\n1,2,2020,7\n")
    assert days(series) == ["2020-01-31", "2020-02-01"]


def test_day_numbers_stay_numbers(read):
    assert list(read(file(0, "0,5", 3, name="t")).index) == [0, 0.5, 3]
    assert list(read(file("Day 1", "Day 2", name="when")).index) == [1, 2]
    assert read(file(1, 2, name="Week")).attrs["time_unit"] == "week"


@pytest.mark.parametrize(
    "text",
    [file(51, 52, 1, 2, name="week"), file(29, 30, 31, 1, 2, name="day")],
)
def test_numbers_that_start_again_are_not_sorted_into_the_wrong_order(read, text):
    with pytest.raises(ew.InputError, match="start again"):
        read(text)


def test_several_columns_of_dates_need_a_choice(read):
    text = "start,end,n\n2020-03-01,2020-03-07,5\n2020-03-08,2020-03-15,9\n"
    with pytest.raises(ew.InputError, match="time= as one of 'start', 'end'"):
        read(text)
    assert days(read(text, time="END")) == ["2020-03-07", "2020-03-15"]


@given(st.dates(date(1900, 1, 8), date(2100, 1, 1)))
def test_weeks_agree_with_the_standard_library(day):
    assert week_day(*day.isocalendar(), "iso") == day
    sunday = day - timedelta(day.isoweekday() % 7)
    wednesday = sunday + timedelta(3)  # a CDC week belongs to its Wednesday's year
    week = (wednesday.timetuple().tm_yday - 1) // 7 + 1
    assert week_day(wednesday.year, week, 1, "cdc") == sunday


@settings(max_examples=150)
@given(
    st.dates(date(1990, 1, 1), date(2040, 1, 1)),
    st.integers(2, 20),
    st.sampled_from(["1D", "7D", "MS"]),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d.%m.%y"]),
)
def test_dates_are_read_right_or_refused(read, start, count, step, spelling):
    dates = pd.date_range(start, periods=count, freq=step)
    try:
        series = read(file(*dates.strftime(spelling)))
    except ew.InputError as error:
        assert "date_order=" in str(error)
    else:
        assert list(series.index) == list(dates)
