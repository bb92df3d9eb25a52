"""Reading a tableau, or multistep coefficients, from the text that a student types."""

import re
from collections.abc import Iterator

from epiwidgets.errors import InputError, quote

_LONGEST_TEXT = 20_000
_RULE = re.compile(r"[-=_+|─┼ ]+")
_NAMED_ROW = re.compile(r"(alpha|beta|α|β)\s*[:=]\s*\[?(.*?)\]?", re.IGNORECASE)
_TABLEAU_FORM = "Write each stage as 'c | its row of A', and then the weights as '| b'."
_MULTISTEP_FORM = "Write two lines, oldest first, such as 'alpha: -1, 1' and 'beta: 1/2, 1/2'."

Row = list[str]


def is_multistep_text(text: str) -> bool:
    """Whether the text starts as multistep coefficients do."""
    return any(_NAMED_ROW.fullmatch(line) for _, line in _lines(text))


def read_tableau(text: str) -> tuple[list[Row], Row, list[Row]]:
    """Return the rows of A, the nodes c, and one or two rows of weights."""
    a: list[Row] = []
    c: Row = []
    weights: list[Row] = []
    for number, line in _lines(text):
        if _RULE.fullmatch(line):
            continue
        node, bar, row = (part.strip() for part in line.replace("│", "|").partition("|"))
        if not bar:
            raise InputError(f"Line {number}, {quote(line)}, has no '|'. {_TABLEAU_FORM}")
        if node in ("", "b"):
            weights.append(_entries(row))
        elif weights:
            raise InputError(f"Line {number} is a stage below the weights. {_TABLEAU_FORM}")
        else:
            c.append(node)
            a.append(_entries(row))
    if not a or not weights:
        raise InputError(f"The tableau has no {'weights' if a else 'stages'}. {_TABLEAU_FORM}")
    if len(weights) > 2:
        raise InputError(
            f"The tableau has {len(weights)} rows of weights. Give b, and at most one more row "
            "for an error estimate. A stage needs its c before the '|'."
        )
    return a, c, weights


def read_multistep(text: str) -> tuple[Row, Row]:
    """Return alpha and beta."""
    rows: dict[str, Row] = {}
    for number, line in _lines(text):
        match = _NAMED_ROW.fullmatch(line)
        if not match:
            raise InputError(f"Line {number}, {quote(line)}, cannot be read. {_MULTISTEP_FORM}")
        name = "alpha" if match[1].lower() in ("alpha", "α") else "beta"
        if name in rows:
            raise InputError(f"Line {number} gives {name} a second time. Remove one of the two.")
        rows[name] = _entries(match[2])
    for name in ("alpha", "beta"):
        if name not in rows:
            raise InputError(f"{name} is missing. {_MULTISTEP_FORM}")
    return rows["alpha"], rows["beta"]


def _lines(text: str) -> Iterator[tuple[int, str]]:
    if not isinstance(text, str):
        raise InputError(f"A method's text must be a string, not {quote(text)}.")
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"The text has {len(text):,} characters. The limit is {_LONGEST_TEXT:,}.")
    for number, line in enumerate(text.replace("−", "-").splitlines(), start=1):
        if content := " ".join(line.partition("#")[0].split()):
            yield number, content


def _entries(row: str) -> Row:
    """Split at commas or, without any, at the spaces that are not inside an expression."""
    if "," in row:
        return [entry.strip() for entry in row.rstrip(", ").split(",")]
    entries: Row = []
    for word in row.split():
        # "1 - 2" is one entry and "1 -2" two.
        continues = word in ("+", "-") or word[0] in "*/^"
        if entries and (continues or _is_unfinished(entries[-1])):
            entries[-1] += word
        else:
            entries.append(word)
    return entries


def _is_unfinished(entry: str) -> bool:
    return entry[-1] in "+-*/^" or entry.count("(") > entry.count(")")
