"""One step of an implicit Runge-Kutta method, by Newton's method or fixed-point iteration."""

from typing import NamedTuple

import numpy as np

from epiwidgets.solvers.kernels.explicit import combine
from epiwidgets.solvers.kernels.jit import call, inner
from epiwidgets.solvers.kernels.layout import (
    EVALUATIONS,
    ITERATIONS,
    JACOBIANS,
    Floats,
    System,
    Work,
    copy,
    fill,
)
from epiwidgets.solvers.kernels.linear import solve_in_place

# Below this size, a change that has stopped shrinking is round-off in a stiff model's slopes.
_NOISE = 1e-9
_PENDING = 1.0


class Implicit(NamedTuple):
    """An implicit tableau, how to iterate, and the iteration's scratch space."""

    a: Floats
    b: Floats
    c: Floats
    newton: bool
    tolerance: float
    most_iterations: int
    guess: Floats  # like work.k: the stages of the previous step
    update: Floats  # like work.k
    jacobians: Floats  # (stages, districts * block * block, lanes)
    matrix: Floats  # (stages * block, stages * block + 1)
    last_change: Floats  # (lanes,)


@inner
def _evaluate_stages(
    method: Implicit, system: System, work: Work, start: Floats, jacobians: bool
) -> None:
    """Put the slopes at the current stage values in ``method.update``."""
    for stage in range(len(method.b)):
        combine(method.a[stage], work.k, work.h, start, True, work.stage_y)
        for lane in range(system.lanes):
            work.stage_t[lane] = work.t[lane] + method.c[stage] * work.h[lane]
        slopes = method.update[stage * system.size :]
        call(system.slopes, (work.stage_t, work.stage_y, work.p, slopes, system.constants))
        if jacobians:
            out = method.jacobians[stage]
            call(system.jacobian, (work.stage_t, work.stage_y, work.p, out, system.constants))


@inner
def _newton_update(method: Implicit, system: System, h: float, lane: int) -> None:
    """Turn the residual in ``method.update`` into Newton's update, one district at a time."""
    stages, block, matrix = len(method.b), system.states // system.districts, method.matrix
    for district in range(system.districts):
        for stage in range(stages):
            for i in range(block):
                row = matrix[stage * block + i]
                for j in range(block):
                    entry = method.jacobians[stage, (i * block + j) * system.districts + district]
                    # sqrt(I) has no finite slope at 0; leaving it out only slows convergence.
                    slope = entry[lane] if abs(entry[lane]) < np.inf else 0.0
                    for other in range(stages):
                        row[other * block + j] = -h * method.a[stage, other] * slope
                row[stage * block + i] += 1.0
                row[-1] = method.update[stage * system.size + i * system.districts + district, lane]
        solve_in_place(matrix)
        for stage in range(stages):
            for i in range(block):
                place = stage * system.size + i * system.districts + district
                method.update[place, lane] = matrix[stage * block + i, -1]


@inner
def _improve(method: Implicit, system: System, work: Work, start: Floats, lane: int) -> float:
    """Update one lane's stages; return the largest relative change that this makes to a state."""
    stages, h = len(method.b), work.h[lane]
    for row in range(stages * system.size):
        method.update[row, lane] -= work.k[row, lane]
    if method.newton:
        _newton_update(method, system, h, lane)
    change = 0.0
    for stage in range(stages):
        for i in range(system.states):
            row = stage * system.size + i
            work.k[row, lane] += method.update[row, lane]
            scale = abs(start[i, lane]) + abs(h * work.k[row, lane]) + work.floor[i, lane]
            if not scale < np.inf:
                return np.nan
            change = max(change, abs(h * method.update[row, lane]) / scale)
    work.report[ITERATIONS, lane] += 1
    work.report[EVALUATIONS, lane] += stages
    work.report[JACOBIANS, lane] += stages * method.newton
    return change


@inner
def _iterate(method: Implicit, system: System, work: Work, start: Floats) -> bool:
    """Iterate the lanes marked in ``work.failed``, unmarking each as it converges."""
    fill(method.last_change, np.inf)
    for iteration in range(method.most_iterations):
        _evaluate_stages(method, system, work, start, method.newton)
        pending = False
        for lane in range(system.lanes):
            if work.failed[lane] and not np.isnan(method.last_change[lane]):
                change = _improve(method, system, work, start, lane)
                rate = change / method.last_change[lane]
                method.last_change[lane] = change
                if rate >= 1:
                    converged = change <= _NOISE
                else:
                    # What is left of a geometric series of changes.
                    left = change * rate / (1 - rate) if iteration else change
                    converged = left <= method.tolerance
                if converged:
                    work.failed[lane] = 0.0
                elif not np.isnan(change):
                    pending = True
        if not pending:
            break
    for lane in range(system.lanes):  # noqa: SIM110 (numba compiles no generators)
        if work.failed[lane]:
            return False
    return True


@inner
def implicit_step(method: Implicit, system: System, work: Work, start: Floats, warm: bool) -> None:
    """Step from ``start`` to ``work.y_new``, which is NaN where ``work.failed`` is set.

    A ``warm`` step starts from the previous warm step's stages and, failing that, like any other.
    """
    rows = len(method.b) * system.size
    fill(work.failed, _PENDING)
    if warm:
        copy(method.guess, work.k[:rows])
    if not (warm and _iterate(method, system, work, start)):
        for lane in range(system.lanes):
            if work.failed[lane]:
                for row in range(rows):
                    work.k[row, lane] = 0.0
        _iterate(method, system, work, start)
    if system.size > system.states:
        # Nothing depends on the counters, so they only need the converged stages.
        _evaluate_stages(method, system, work, start, False)
        for row in range(rows):
            if row % system.size >= system.states:
                copy(method.update[row], work.k[row])
    if warm:
        copy(work.k, method.guess)
    combine(method.b, work.k, work.h, start, True, work.y_new)
    for lane in range(system.lanes):
        if work.failed[lane]:
            for i in range(system.size):
                work.y_new[i, lane] = np.nan


class Doubling(NamedTuple):
    """An implicit method that estimates its error by comparing one step with two halves."""

    method: Implicit
    halfway: Floats  # (size, lanes)
    started: Floats  # (lanes,)


@inner
def doubled_step(doubling: Doubling, system: System, work: Work) -> None:
    whole = work.error[: system.size]
    implicit_step(doubling.method, system, work, work.y, False)
    copy(work.y_new, whole)
    copy(work.t, doubling.started)
    for lane in range(system.lanes):
        work.h[lane] /= 2
    implicit_step(doubling.method, system, work, work.y, False)
    copy(work.y_new, doubling.halfway)
    for lane in range(system.lanes):
        work.t[lane] += work.h[lane]
    implicit_step(doubling.method, system, work, doubling.halfway, False)
    copy(doubling.started, work.t)
    for lane in range(system.lanes):
        work.h[lane] *= 2
    # Runge's rule would divide by 2^p - 1, but stiff problems can lower the order p.
    for i in range(whole.size):
        whole.flat[i] -= work.y_new.flat[i]
