"""Butcher's order conditions: one for each rooted tree."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import cache
from itertools import count

import numpy as np

from epiwidgets.methods.coefficient import PRECISE, fraction_latex

HIGHEST_ORDER = 10
_INDICES = "ijklmnpqrs"

# A tree is the sorted tuple of the subtrees at its root; a single node is ().
Tree = tuple["Tree", ...]


@dataclass(frozen=True)
class OrderCondition:
    """One condition: the sum written in ``latex`` has ``value``, and should be ``required``."""

    order: int
    latex: str
    value: float
    required: Fraction
    holds: bool

    def __repr__(self) -> str:
        verdict = "holds" if self.holds else "fails"
        return f"<order {self.order}: {self.value:.6g} against {self.required}, {verdict}>"


@cache
def rooted_trees(nodes: int) -> tuple[Tree, ...]:
    """Return every rooted tree with that many nodes."""
    if nodes == 1:
        return ((),)
    grafts = {
        tuple(sorted((*stock, branch)))
        for size in range(1, nodes)
        for stock in rooted_trees(nodes - size)
        for branch in rooted_trees(size)
    }
    return tuple(sorted(grafts))


def conditions(
    a: np.ndarray, b: np.ndarray, slack: Decimal, up_to: int
) -> Iterator[OrderCondition]:
    """Check the conditions of orders 1 to ``up_to`` on fifty-digit coefficients."""

    @cache
    def stage_weights(tree: Tree) -> np.ndarray:
        ones = np.full(len(b), Decimal(1), dtype=object)
        return math.prod((branch_weights(branch) for branch in tree), start=ones)

    @cache
    def branch_weights(tree: Tree) -> np.ndarray:
        return a @ stage_weights(tree)

    for order in range(1, up_to + 1):
        for tree in rooted_trees(order):
            required = Fraction(1, _density(tree))
            with localcontext(PRECISE):
                terms = b * stage_weights(tree)
                value = terms.sum()
                miss = abs(value - Decimal(1) / required.denominator)
                holds = miss <= slack * max(1, abs(terms).sum())
            latex = rf"\sum b_i{_factors(tree, 0, count(1))} = {fraction_latex(required)}"
            yield OrderCondition(order, latex, float(value), required, holds)


def order_of(a: np.ndarray, b: np.ndarray, slack: Decimal) -> int:
    """Return the highest order, up to ten, whose conditions all hold."""
    failures = (check for check in conditions(a, b, slack, HIGHEST_ORDER) if not check.holds)
    return next((failure.order - 1 for failure in failures), HIGHEST_ORDER)


def principal_error(a: np.ndarray, b: np.ndarray, order: int) -> float:
    """Return the 2-norm of the coefficients of the local error's leading term."""
    leading = [check for check in conditions(a, b, Decimal(0), order + 1) if check.order > order]
    return math.hypot(
        *(
            (check.value - check.required) / _symmetry(tree)
            for tree, check in zip(rooted_trees(order + 1), leading, strict=True)
        )
    )


def _nodes(tree: Tree) -> int:
    return 1 + sum(map(_nodes, tree))


def _density(tree: Tree) -> int:
    return _nodes(tree) * math.prod(map(_density, tree))


def _symmetry(tree: Tree) -> int:
    swaps = math.prod(math.factorial(tree.count(branch)) for branch in set(tree))
    return swaps * math.prod(map(_symmetry, tree))


def _factors(tree: Tree, place: int, fresh: Iterator[int]) -> str:
    index, leaves = _INDICES[place], tree.count(())
    text = f" c_{index}" * (leaves > 0) + f"^{leaves}" * (leaves > 1)
    for branch in tree[leaves:]:
        below = next(fresh)
        text += f" a_{{{index}{_INDICES[below]}}}" + _factors(branch, below, fresh)
    return text
