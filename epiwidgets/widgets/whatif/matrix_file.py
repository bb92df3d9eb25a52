"""Reading a commuting matrix from a file or from pasted text."""

import re

import pandas as pd

from epiwidgets.datasets.reading.decoding import decode
from epiwidgets.datasets.reading.delimited import read_delimited
from epiwidgets.datasets.reading.numbers import NumberStyle, parse_numbers, possible_marks
from epiwidgets.datasets.reading.source import FileSource, read_bytes
from epiwidgets.datasets.reading.workbook import is_workbook, read_workbook
from epiwidgets.errors import InputError


def read_matrix(source: FileSource) -> pd.DataFrame:
    """Read CSV, TSV or xlsx, with names in the first row, the first column, both or neither."""
    content = read_bytes(source)
    if is_workbook(content):
        cells = read_workbook(content, None)[0].cells
    else:
        cells = read_delimited(decode(content, None, (), []), None).cells
    filled = cells != ""
    cells = cells[filled.any(axis=1)][:, filled.any(axis=0)]
    if not cells.size:
        raise InputError("There is no matrix here. Give a row of numbers for each district.")
    # Names may be numeric codes, but then the corner between them is blank or a word.
    corner_is_label = not possible_marks(cells[0, 0]) and cells.shape[0] == cells.shape[1]
    has_header = corner_is_label or not possible_marks(cells[0, -1])
    has_index = corner_is_label or not possible_marks(cells[-1, 0])
    top, left = int(has_header), int(has_index)
    body = cells[top:, left:]

    def place(index: int) -> str:
        row, column = divmod(index, body.shape[1])
        return f"row {row + top + 1}, column {column + left + 1}"

    try:
        counts = parse_numbers(body.ravel(), place, NumberStyle()).reshape(body.shape)
    except InputError as error:
        # The reader's own advice is about options of read_series.
        problem = re.split(r"(?<=[a-z0-9'])\. (?=[A-Z])", str(error))[0]
        raise InputError(f"{problem}. Write each entry as a plain whole number.") from None
    homes = [str(name).strip() for name in cells[top:, 0]] if has_index else None
    workplaces = [str(name).strip() for name in cells[0, left:]] if has_header else None
    return pd.DataFrame(counts, homes, workplaces)
