"""What one cell may say about time. Which reading holds is decided for the whole column."""

import functools
import re
from typing import NamedTuple

from epiwidgets.datasets.reading.choices import fold
from epiwidgets.datasets.reading.vocabulary import calendar_words, mentions

SPREADSHEET_DAYS = (25_000, 60_000)  # dates that lost their format: 1968 to 2064

_LONGEST_DATE = 70
_CLOCK = re.compile(
    r"(?:(?<=\d)t|,? (?:at |um )?)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?|uhr)? ?"
    r"(?:z|utc|gmt|[a-z]{1,3}[sd]?t)? ?(?:[-+]\d\d(?::?\d\d)?)?(?= \d{4}$|$)"
)
_ISO_DAY = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ]\d\d:\d\d[\d:.+Z-]*)?")
_THREE = re.compile(r"x?(\d{1,4}) ?([-/. 年]) ?(\d{1,2}) ?[-/. 月] ?(\d{1,4})(?:[.日z]| ?[rг]\.?)?")
_PAIR = re.compile(r"(\d{4})[-/ ](\d{1,2})|(\d{1,2})[-/ ](\d{4})")
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)")
_FILLERS = frozenset(["st", "nd", "rd", "th", "of", "de", "er", "r", "roku", "г", "года", "р"])
_DASHES = str.maketrans("‐‑–—", "----")


class Spelling(NamedTuple):
    """A cell's form and its numbers.

    ``ymd``: year, month, day. ``unordered``: three numbers in an order yet to be settled, and
    ``dotted`` the same with full stops. ``week``: year, week, day of the week. ``pair``: a year
    and a month or week. ``count``: "day 5".
    """

    form: str
    numbers: tuple[int, ...]


def spelling(cell: str | float) -> Spelling | None:
    """Return how a cell spells a time, or None if it does not. A bare count is not a time."""
    if not isinstance(cell, str) or len(cell) > _LONGEST_DATE:
        return None
    if found := _ISO_DAY.fullmatch(cell):
        return Spelling("ymd", (int(found[1]), int(found[2]), int(found[3])))
    return _spelling(_CLOCK.sub("", fold(cell).translate(_DASHES).strip("'=\"*†")).strip())


@functools.lru_cache(maxsize=65_536)
def _spelling(text: str) -> Spelling | None:
    if found := _COMPACT.fullmatch(text):
        year, month, day = map(int, found.groups())
        return Spelling("ymd", (year, month, day)) if 0 < month < 13 and 0 < day < 32 else None
    if found := _THREE.fullmatch(text):
        first, mark, second, third = found.groups()
        numbers = (int(first), int(second), int(third))
        if len(first) == 4 and len(third) <= 2:
            return Spelling("ymd", numbers)
        if len(first) <= 2 and len(third) in (2, 4):
            return Spelling("dotted" if mark == "." else "unordered", numbers)
        return None
    if found := _PAIR.fullmatch(text):
        year, part = int(found[1] or found[4]), int(found[2] or found[3])
        return Spelling("pair", (year, part)) if 1800 < year < 2200 and part <= 53 else None
    words, digits = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    if not words or not 0 < len(digits) <= 3 or max(map(len, digits)) > 6:
        return None
    if len(words) == 1 and (words[0] in ("w", "cw", "ew", "s") or mentions(words[0], "week")):
        return _week(digits)
    if len(words) == len(digits) == 1 and text[0].isalpha() and mentions(words[0], "day"):
        return Spelling("count", (int(digits[0]),))
    return _in_words(words, digits)


def _week(digits: list[str]) -> Spelling | None:
    numbers = tuple(map(int, digits))
    if len(digits) == 1:
        return Spelling("count", numbers) if len(digits[0]) < 4 else None
    if len(digits[0]) == 4:
        return Spelling("week", (*numbers, 1)[:3])
    if len(digits) == 2 and len(digits[1]) == 4:
        return Spelling("week", (numbers[1], numbers[0], 1))
    return None


def _in_words(words: list[str], digits: list[str]) -> Spelling | None:
    lengths = [len(number) for number in digits]
    if 4 not in lengths and (len(lengths) < 2 or lengths[-1] != 2):
        return None
    months, weekdays = calendar_words()
    # "mar" is both Tuesday and March, and a weekday comes first.
    month_words = [word for word in words if word in months][-1:]
    others = list(words)
    if month_words and len(digits) < 3:
        others.remove(month_words[0])
    if not all(word in weekdays or word in _FILLERS for word in others):
        return None
    if len(digits) == 3:
        return _spelling("/".join(digits))
    if not month_words:
        return None
    month = months[month_words[0]]
    if len(digits) == 1:
        return Spelling("ymd", (int(digits[0]), month, 1))
    day, year = map(int, digits[::-1] if lengths[0] == 4 else digits)
    return Spelling("ymd", (full_year(year), month, day))


def full_year(year: int) -> int:
    """Complete a two-digit year as POSIX does: 69 is 1969, and 68 is 2068."""
    return year if year >= 100 else year + (1900 if year >= 69 else 2000)
