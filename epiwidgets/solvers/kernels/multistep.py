"""One step of a linear multistep method or of a predictor-corrector pair."""

from typing import NamedTuple

from epiwidgets.solvers.kernels.explicit import Explicit
from epiwidgets.solvers.kernels.implicit import Implicit, implicit_step
from epiwidgets.solvers.kernels.jit import call, inlined, inner
from epiwidgets.solvers.kernels.layout import (
    EVALUATIONS,
    Floats,
    Integers,
    System,
    Work,
    copy,
    count,
    fill,
)


class History(NamedTuple):
    """The last k states and slopes, in a ring."""

    y: Floats  # (k, size, lanes)
    slopes: Floats
    length: Integers  # one element: the points stored since the last restart
    known: Floats  # (size, lanes): the part of a formula that the history settles


class Predicted(NamedTuple):
    """An explicit formula, then ``corrections`` passes of an implicit one: P(EC)^m E."""

    starter: Explicit
    history: History
    predictor: Floats  # alpha and beta as two rows, oldest first
    corrector: Floats
    corrections: int


class Solved(NamedTuple):
    """An implicit formula, solved as a Runge-Kutta method of one stage."""

    starter: Implicit
    history: History
    formula: Floats
    stage: Implicit


@inner
def remember(history: History, system: System, work: Work) -> bool:
    """Store the current point and its slope; return whether the history is full."""
    place = history.length[0] % len(history.y)
    copy(work.y, history.y[place])
    call(system.slopes, (work.t, work.y, work.p, history.slopes[place], system.constants))
    count(work, EVALUATIONS, 1)
    history.length[0] += 1
    return history.length[0] >= len(history.y)


@inlined
def _sum_history(history: History, formula: Floats, h: float) -> None:
    known = history.known
    fill(known, 0.0)
    for kind in range(1, -1, -1):  # the small terms first
        for age in range(len(history.y)):
            place = (history.length[0] + age) % len(history.y)
            weight = h * formula[1, age] if kind else -formula[0, age]
            past = history.slopes[place] if kind else history.y[place]
            if weight != 0:
                for i in range(known.size):
                    known.flat[i] += weight * past.flat[i]


@inner
def predicted_step(method: Predicted, system: System, work: Work) -> None:
    h, known = work.h[0], method.history.known
    _sum_history(method.history, method.predictor, h)
    copy(known, work.y_new)
    if method.corrections:
        _sum_history(method.history, method.corrector, h)
        fill(work.stage_t, work.t[0] + h)
    for _ in range(method.corrections):
        call(system.slopes, (work.stage_t, work.y_new, work.p, work.k, system.constants))
        for i in range(known.size):
            work.y_new.flat[i] = known.flat[i] + h * method.corrector[1, -1] * work.k.flat[i]
    count(work, EVALUATIONS, method.corrections)


@inner
def solved_step(method: Solved, system: System, work: Work) -> None:
    _sum_history(method.history, method.formula, work.h[0])
    implicit_step(method.stage, system, work, method.history.known, True)
