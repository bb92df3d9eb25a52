"""The operations that the two drivers ask of a method, chosen by its type when compiling.

Each driver is so compiled once per family of methods, and only when that family is first used.
"""

from typing import Any

from numba.extending import overload

from epiwidgets.solvers.kernels.explicit import Explicit, explicit_step
from epiwidgets.solvers.kernels.implicit import Doubling, Implicit, doubled_step, implicit_step
from epiwidgets.solvers.kernels.jit import INNER_OPTIONS, call
from epiwidgets.solvers.kernels.layout import EVALUATIONS, System, Work, count, fill, note_lowest
from epiwidgets.solvers.kernels.multistep import (
    Predicted,
    Solved,
    predicted_step,
    remember,
    solved_step,
)

Stepper = Explicit | Implicit | Doubling | Predicted | Solved


def attempt(method: Stepper, system: System, work: Work, on_grid: bool) -> None:
    """Step by ``work.h`` from ``work.y`` to ``work.y_new``.

    A step that is not ``on_grid`` leaves the method's memory of earlier steps alone.
    """
    raise NotImplementedError("only kernels can call this")


def restart(method: Stepper) -> None:
    """Forget earlier steps, because the slope has jumped."""
    raise NotImplementedError("only kernels can call this")


def hurry(method: Stepper, system: System, work: Work, grid: tuple[float, int, int]) -> bool:
    """Take steps ``first`` to ``last`` after ``start`` in place, if nothing needs watching."""
    raise NotImplementedError("only kernels can call this")


def _explicit(method: Any, system: Any, work: Any, on_grid: Any) -> Any:
    explicit_step(method, system, work)


def _implicit(method: Any, system: Any, work: Any, on_grid: Any) -> Any:
    implicit_step(method, system, work, work.y, on_grid)


def _doubling(method: Any, system: Any, work: Any, on_grid: Any) -> Any:
    doubled_step(method, system, work)


def _predicted(method: Any, system: Any, work: Any, on_grid: Any) -> Any:
    if on_grid and remember(method.history, system, work):
        predicted_step(method, system, work)
    else:
        explicit_step(method.starter, system, work)


def _solved(method: Any, system: Any, work: Any, on_grid: Any) -> Any:
    if on_grid and remember(method.history, system, work):
        solved_step(method, system, work)
    else:
        implicit_step(method.starter, system, work, work.y, False)


_ATTEMPTS = {
    Explicit: _explicit,
    Implicit: _implicit,
    Doubling: _doubling,
    Predicted: _predicted,
    Solved: _solved,
}
_by_type: dict[str, Any] = {"jit_options": {**INNER_OPTIONS, "forceinline": True}, "strict": False}


@overload(attempt, **_by_type)
def _choose_attempt(method: Any, system: Any, work: Any, on_grid: Any) -> Any:
    return _ATTEMPTS[method.instance_class]


@overload(restart, **_by_type)
def _choose_restart(method: Any) -> Any:
    forgetting = {Predicted: _forget_history, Solved: _forget_both, Implicit: _forget_stages}
    return forgetting.get(method.instance_class, lambda method: None)


def _forget_history(method: Any) -> Any:
    method.history.length[0] = 0


def _forget_both(method: Any) -> Any:
    method.history.length[0] = 0
    fill(method.stage.guess, 0.0)


def _forget_stages(method: Any) -> Any:
    fill(method.guess, 0.0)


@overload(hurry, **_by_type)
def _choose_hurry(method: Any, system: Any, work: Any, grid: Any) -> Any:
    return _hurry if method.instance_class is Explicit else lambda method, system, work, grid: False


def _hurry(method: Any, system: Any, work: Any, grid: Any) -> Any:
    if not method.fused or len(system.gates):
        return False
    start, first, last = grid
    for index in range(first, last):
        fill(work.t, start + index * work.h[0])
        call(method.fused, (work.t, work.h, work.y, work.p, work.y, work.k, work.error))
        note_lowest(work)
    count(work, EVALUATIONS, (last - first) * len(method.b))
    return True
