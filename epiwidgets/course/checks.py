"""The comparisons that exercises share. Each raises `Wrong` with words that help."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epiwidgets.course.exercises import Wrong
from epiwidgets.errors import quote
from epiwidgets.methods.catalogue import get_method
from epiwidgets.solvers.solve import solve

Function = Callable[..., Any]

_ORDER_SIGNS = {
    1: "halves with h: that is first order",
    2: "falls to a quarter when h is halved: that is second order",
    3: "falls to an eighth when h is halved: that is third order",
    4: "falls to a sixteenth when h is halved: that is fourth order",
}


def _numbers(answer: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    wanted = "one number" if shape == () else f"{' by '.join(map(str, shape))} numbers"
    try:
        if isinstance(answer, str | bool) or answer is None:
            raise TypeError
        values = np.asarray(answer, dtype=complex if np.iscomplexobj(answer) else float)
    except (TypeError, ValueError):
        raise Wrong(f"{what} should be {wanted}, not {quote(answer)}.") from None
    if values.shape != shape:
        raise Wrong(f"{what} should be {wanted}, but has the shape {values.shape}.")
    return values


def _shown(values: Any) -> str:
    if not isinstance(values, np.ndarray | float):
        return quote(values)
    return np.array2string(
        np.asarray(values), separator=", ", threshold=8, formatter={"all": "{:.6g}".format}
    )


def expect_close(
    answer: Any,
    right: ArrayLike,
    *,
    what: str = "Your answer",
    rtol: float = 0.005,
    atol: float = 0.0,
    mistakes: Iterable[tuple[ArrayLike, str]] = (),
) -> None:
    """Compare a number or an array, without giving the right one away.

    ``mistakes`` pairs what a known slip would give with what to say about it.
    """
    target = np.asarray(right)
    values = _numbers(answer, target.shape, what)

    def near(other: ArrayLike, slack: float = 1.0) -> np.ndarray:
        return np.isclose(values, other, rtol=slack * rtol, atol=slack * atol)

    if near(target).all():
        return
    for result, remark in mistakes:
        if near(result).all():
            raise Wrong(remark)
    if not np.isfinite(values).all():
        raise Wrong(f"{what} is {_shown(values)}. Look for a division by zero or an overflow.")
    for factor, remark in ((-1, "has the wrong sign"), (100, "is a percentage: give a fraction")):
        if near(factor * target).all():
            raise Wrong(f"{what} {remark}.")
    if near(target, slack=5).all():
        raise Wrong(f"{what}, {_shown(values)}, is close but not close enough. Keep more digits.")
    if values.ndim:
        misses = np.flatnonzero(~near(target))
        raise Wrong(
            f"{what}, {_shown(values)}, is off in {len(misses)} of its {values.size} entries, "
            f"first in entry {misses[0] + 1} (counting from 1)."
        )
    side = "large" if values.real > target.real else "small"
    raise Wrong(f"{what}, {_shown(values)}, is too {side}.")


def expect_choice(answer: object, right: str, others: Mapping[str, str]) -> None:
    """Compare a word or a letter; ``others`` says what is wrong with each other choice."""
    remarks = {choice.casefold(): remark for choice, remark in others.items()}
    choice = str(answer).strip(" ().").casefold()
    if choice != right.casefold():
        choices = ", ".join(f'"{name}"' for name in sorted([right, *others]))
        raise Wrong(remarks.get(choice, f"Answer with one of {choices}, not {quote(answer)}."))


def expect_function(
    answer: Any,
    right: Function,
    cases: Iterable[tuple[Any, ...]],
    *,
    rtol: float = 1e-6,
    atol: float = 1e-12,
    mistakes: Iterable[tuple[Function, str]] = (),
) -> None:
    """Compare a function with the right one on each tuple of arguments in ``cases``."""
    _expect_callable(answer)
    slips = list(mistakes)
    for case in cases:
        shown = ", ".join("f" if callable(item) else _shown(item) for item in case)
        expect_close(
            answer(*(item.copy() if isinstance(item, np.ndarray) else item for item in case)),
            right(*case),
            what=f"The result for ({shown})",
            rtol=rtol,
            atol=atol,
            mistakes=[(slip(*case), remark) for slip, remark in slips],
        )


def _expect_callable(answer: object) -> None:
    if not callable(answer):
        raise Wrong(f"Hand in the function itself, by name, not the value {quote(answer)}.")


def expect_order(errors: ArrayLike, order: int, *, where: str = "") -> None:
    """Judge the errors of two or more runs, each with half the step of the one before."""
    coarse, fine = np.abs(np.asarray(errors, dtype=float))[-2:]
    if not np.isfinite(coarse + fine):
        raise Wrong(f"Your solution blows up{where}. Check the signs, and each factor h.")
    measured = np.log2(coarse / fine)
    if measured < 0.5:
        raise Wrong(
            f"Your error does not shrink with h{where}: the step follows some other equation. "
            "Is every slope multiplied by h, and do the weights add up to 1?"
        )
    if abs(measured - order) > 0.4:
        sign = _ORDER_SIGNS.get(np.rint(measured), f"shows order {measured:.1f}")
        raise Wrong(f"Your error {sign}{where}. This method has order {order}.")


def expect_step(step: Any, method: str) -> str:
    """Check ``step(f, t, y, h)`` for a one-step method: its order, then against the library."""
    _expect_callable(step)
    known = get_method(method)

    def advance(f: Function, t: float, y: np.ndarray, h: float) -> np.ndarray:
        given = y.copy()
        new = _numbers(step(f, t, given, h), y.shape, "The new state")
        if not np.array_equal(given, y):
            raise Wrong("Your step changes the `y` it was given. Write `y + ...`, not `y += ...`.")
        return new

    def error(f: Function, exact: float, steps: int) -> float:
        y = np.array([1.0])
        for n in range(steps):
            y = advance(f, n / steps, y, 1 / steps)
        return y[0] - exact

    problems: list[tuple[Function, float, str]] = [
        (lambda t, y: -(y**2), 1 / 2, ""),
        (lambda t, y: y * np.cos(t), np.exp(np.sin(1)), ", when f depends on t"),
    ]
    for f, exact, where in problems:
        expect_order([error(f, exact, steps) for steps in (16, 32)], known.order, where=where)

    def sir(t: float, y: np.ndarray) -> np.ndarray:
        infections, recoveries = 0.5 * y[0] * y[1] / 1000, 0.1 * y[1]
        return np.array([-infections, infections - recoveries, recoveries])

    start = {"S": 800.0, "I": 150.0, "R": 50.0}
    rates = {"beta": 0.5, "gamma": 0.1}
    library = solve("sir", params=rates, initial=start, times=[0, 1], method=method, step=1)
    yours = advance(sir, 0.0, np.array(list(start.values())), 1.0)
    if not np.allclose(yours, library.states[-1], rtol=1e-8, atol=0):
        raise Wrong(
            f"The order is right, but this is another method: one SIR step gives {_shown(yours)}, "
            f'where "{method}" gives {_shown(library.states[-1])}.'
        )
    return f'Your step has order {known.order} and agrees with the library\'s "{method}".'
