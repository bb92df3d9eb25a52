"""Reading one time series from a user's file."""

import warnings
from collections.abc import Mapping, Sequence

import pandas as pd

from epiwidgets.datasets.reading.columns import wanted_labels
from epiwidgets.datasets.reading.selection import check_where, select_series
from epiwidgets.datasets.reading.source import FileSource
from epiwidgets.datasets.reading.table import open_table


def read_series(
    source: FileSource,
    *,
    value: str | None = None,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    meaning: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: str | Sequence[str] | None = None,
    date_order: str | None = None,
    weeks: str | None = None,
    repeats: str | None = None,
    gaps: str | None = None,
) -> pd.Series:
    """Read one time series from a CSV, TSV or xlsx file of up to 250 MB.

    Every option is found from the file where the file settles it. Where it does not, the error
    names the option to give. Names match in any letter case.

    Parameters
    ----------
    source : path, open file or bytes
    value : str, optional
        The column of numbers. In a wide table, whose header holds the times, a row's label.
    time : str or list of str, optional
        The column of times, or the columns of year and week, or of year, month and day.
    where : dict, optional
        The rows to keep, such as ``{"country": "Italy"}``. A list allows several entries.
    meaning : {"current", "new", "cumulative", "other"}, optional
        What the numbers count. It is recorded and checked; the numbers are not converted.
    sheet : str, optional
        A workbook's sheet.
    header : int, optional
        The header's row, counted from 1 as in a spreadsheet; 0 if there is none.
    encoding, separator : str, optional
        A text file's encoding, such as "cp1250", and the character between its cells.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    missing : str or list of str, optional
        Marks for "no value" besides the usual ones, such as "<5" or "-999".
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order in dates such as 01/02/2024.
    weeks : {"iso", "cdc"}, optional
        Whether weeks are ISO weeks, dated by their Monday, or CDC weeks, dated by their Sunday.
    repeats : {"sum", "mean", "first", "last"}, optional
        What to do with several values for one time.
    gaps : {"caught up", "lost"}, optional
        Whether the new cases of a gap are in the next count, as a fit assumes. With "lost", a
        row of NaN ends each gap, so that the next count covers one usual step.

    Returns
    -------
    pandas.Series
        Floats by date or by number, oldest first, without the times that have no value.
        ``attrs["warnings"]`` holds the sentences that were also issued as warnings.

    Raises
    ------
    InputError
        If the file cannot be read, or can be read in more than one way.
    """
    where = check_where(where)
    names = [value, time, *where, *where.values()]
    table = open_table(
        source,
        sheet=sheet,
        header=header,
        encoding=encoding,
        separator=separator,
        expected=[label for name in names for label in wanted_labels(name)],
    )
    series = select_series(
        table,
        value=value,
        time=time,
        where=where,
        meaning=meaning,
        decimal=decimal,
        missing=missing,
        date_order=date_order,
        weeks=weeks,
        repeats=repeats,
        gaps=gaps,
    )
    for sentence in series.attrs["warnings"]:
        # The warning is about the file, so no line of code is shown, and it shows on every read.
        warnings.warn_explicit(sentence, UserWarning, "<read_series>", 1, module="epiwidgets")
    return series
