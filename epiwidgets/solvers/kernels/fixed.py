"""The driver for a fixed step. All lanes of a block share their times and their schedule's days."""

from typing import Any

from epiwidgets.solvers.kernels.gates import set_gates, share_until_empty
from epiwidgets.solvers.kernels.jit import inlined, inner, kernel
from epiwidgets.solvers.kernels.layout import (
    FINISHED,
    NOT_CONVERGED,
    REPORT_SIZE,
    STATUS,
    STEPS,
    STOPPED_AT,
    Floats,
    Job,
    System,
    Work,
    begin_block,
    copy,
    count,
    end_block,
    fill,
    lane_array,
    load_parameters,
    new_work,
    note_lowest,
)
from epiwidgets.solvers.kernels.stepping import attempt, hurry, restart

# A time within this share of a step from a grid point is that grid point.
SLACK = 1e-9
_MOST_TRIES_AT_A_GATE = 200


@kernel
def march_fixed(
    method: Any, stages: int, h: float, system: System, job: Job, first: int, last: int
) -> None:
    """Solve runs ``first`` to ``last``. The grid starts afresh wherever a parameter changes."""
    work = new_work(system, job, stages)
    spare = lane_array(system.size + REPORT_SIZE + 1, system.lanes)
    for block in range(first, last, system.lanes):
        begin_block(system, job, work, block)
        _march_block(method, h, system, job, work, spare, block)
        end_block(system, job, work, block)


@inner
def _march_block(
    method: Any, h: float, system: System, job: Job, work: Work, spare: Floats, block: int
) -> None:
    start, output = job.t_start, 0
    while output < len(job.times):
        stop = start
        for lane in range(system.lanes):
            stop = load_parameters(job, work.p, block + lane, lane, start)
        restart(method)
        done = 0
        while output < len(job.times):
            target = min(job.times[output], stop)
            whole = int((target - start) / h + SLACK)
            fill(work.h, h)
            if not hurry(method, system, work, (start, done, whole)):
                for index in range(done, whole):
                    _step(method, system, work, spare[-1], start + index * h, h, True)
            count(work, STEPS, whole - done)
            done, t = whole, start + whole * h
            off_grid = target - t > SLACK * h or (whole == 0 and target > t)
            aside = off_grid and target < stop
            if aside:
                _put_aside(system, work, spare)
            if off_grid:
                _step(method, system, work, spare[-1], t, target - t, False)
                count(work, STEPS, 1)
            if target == job.times[output]:
                _record(system, job, work, block, output)
                output += 1
            if aside:
                _take_back(system, work, spare)
            if target == stop:
                break
        start = stop


@inner
def _put_aside(system: System, work: Work, spare: Floats) -> None:
    """Keep the run as it is, while a side step reaches an output time between grid points."""
    copy(work.y, spare[: system.size])
    copy(work.report, spare[system.size : -1])


@inner
def _take_back(system: System, work: Work, spare: Floats) -> None:
    copy(spare, work.y)
    # The side step's work does not count, but its failure does.
    copy(spare[system.size + STEPS :], work.report[STEPS:])


@inlined
def _record(system: System, job: Job, work: Work, block: int, output: int) -> None:
    lanes = min(system.lanes, len(job.report) - block)
    for i in range(len(job.recorded)):
        row, out = work.y[job.recorded[i]], job.out[i][block:]
        for lane in range(lanes):
            out[lane, output] = row[lane]


@inner
def _step(
    method: Any, system: System, work: Work, left: Floats, t: float, h: float, on_grid: bool
) -> None:
    """Advance ``work.y`` by ``h``: in one piece, or in several where a gate's source empties."""
    fill(work.t, t)
    fill(work.h, h)
    fill(left, h)
    for tries in range(_MOST_TRIES_AT_A_GATE + 1):
        if len(system.gates):
            moved = False
            for lane in range(system.lanes):
                moved |= set_gates(system, work, lane)
            if moved or tries:
                restart(method)
        attempt(method, system, work, on_grid and tries == 0)
        unfinished = False
        for lane in range(system.lanes):
            if left[lane] == 0:
                continue
            if work.failed[lane] and work.report[STATUS, lane] == FINISHED:
                work.report[STATUS, lane] = NOT_CONVERGED
                work.report[STOPPED_AT, lane] = work.t[lane]
            share = share_until_empty(system, work, lane) if len(system.gates) else 1.0
            if 0 < share < 1 and tries < _MOST_TRIES_AT_A_GATE:
                # The last try takes what is left of the step, whatever comes of it.
                last_try = tries + 1 == _MOST_TRIES_AT_A_GATE
                work.h[lane] = left[lane] if last_try else share * work.h[lane]
            else:
                for i in range(system.size):
                    work.y[i, lane] = work.y_new[i, lane]
                work.t[lane] += work.h[lane]
                left[lane] -= work.h[lane]
                work.h[lane] = left[lane]
            unfinished |= left[lane] > 0
        note_lowest(work)
        if not unfinished:
            break
