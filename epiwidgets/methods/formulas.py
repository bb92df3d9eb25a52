"""A tableau's stability function in exact arithmetic. Importing this module imports SymPy."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from epiwidgets.methods.coefficient import Coefficient, decimal_latex
from epiwidgets.methods.stability import reversed_charpoly

Row = tuple[Coefficient, ...]

_Z = sympy.Symbol("z")


@lru_cache(maxsize=64)
def stability_coefficients(rows: Sequence[Row], weights: Row) -> tuple[list[Any], list[Any]]:
    """Return P = det(I - zA + z1bᵀ) and Q = det(I - zA), in rising powers of z."""
    a = np.array([[entry.exact() for entry in row] for row in rows], dtype=object)
    b = np.array([entry.exact() for entry in weights], dtype=object)
    expand = np.frompyfunc(sympy.expand, 1, 1)
    return reversed_charpoly(a - b, expand), reversed_charpoly(a, expand)


def stability_formula(rows: Sequence[Row], weights: Row) -> Any:
    """Return R(z) as a SymPy expression."""
    top, bottom = (
        sum(factor * _Z**power for power, factor in enumerate(part))
        for part in stability_coefficients(rows, weights)
    )
    rounded = any(entry.is_rounded for row in (*rows, weights) for entry in row)
    return sympy.N(top / bottom, 15) if rounded else top / bottom


def quotient_latex(top: list[Any], bottom: list[Any]) -> str:
    """Write R(z) in LaTeX, in rising powers as textbooks do."""
    above, below = _polynomial_latex(top), _polynomial_latex(bottom)
    return f"R(z) = {above}" if below == "1" else rf"R(z) = \frac{{{above}}}{{{below}}}"


def _polynomial_latex(rising: list[Any]) -> str:
    terms = ["1"]
    for power, factor in enumerate(rising[1:], start=1):
        if factor == 0:
            continue
        if isinstance(factor, float):
            number = decimal_latex(factor, 5)
            terms.append((number if number != "1" else "") + sympy.latex(_Z**power))
        else:
            terms.append(sympy.latex(factor * _Z**power))
    return " + ".join(terms).replace("+ -", "- ")
