"""What the kernels are handed: the system, the job, and their work arrays.

A block of runs advances together, one run to a lane. The lane is the last axis of every work
array, so that loops over it become SIMD instructions. A single run is a block of one lane.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epiwidgets.solvers.kernels.jit import inlined, inner, kernel

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# What is reported for each run: the columns of Job.report and the rows of Work.report.
STATUS, STOPPED_AT, LOWEST, STEPS, REJECTED, EVALUATIONS, ITERATIONS, JACOBIANS = range(8)
REPORT_SIZE = 8
# The values of STATUS.
FINISHED, NOT_CONVERGED, STALLED, OUT_OF_STEPS, STIFF = range(5)

_CACHE_LINE = 8  # doubles


class System(NamedTuple):
    """A compiled model."""

    slopes: int  # the address of f(t, y, p, out, constants)
    jacobian: int  # likewise; writes one square block per district
    constants: Floats
    states: int
    size: int  # the states, then the counters behind cumulative(X)
    districts: int
    lanes: int
    gates: Integers  # (source, target or -1) of each flow that stops when its source is empty


class Job(NamedTuple):
    """Inputs and outputs. An input with one row serves every run."""

    days: Floats  # (rows, segments): when each segment of constant parameters starts
    values: Floats  # (rows, segments, parameters)
    initial: Floats  # (rows, states)
    t_start: float
    times: Floats
    recorded: Integers  # which rows of y go to `out`
    out: Floats  # (recorded, runs, times)
    report: Floats  # (runs, REPORT_SIZE)


class Work(NamedTuple):
    """Scratch space for one block."""

    t: Floats
    h: Floats
    y: Floats  # (size, lanes)
    p: Floats  # the parameters, then 1 or 0 for each gate
    y_new: Floats
    k: Floats  # (stages * size, lanes)
    error: Floats  # (2 * size, lanes)
    stage_t: Floats
    stage_y: Floats
    failed: Floats  # 1 where the last attempt's iteration did not converge
    floor: Floats  # (states, lanes): below this size a state's error counts as absolute
    lowest: Floats  # (states, lanes)
    report: Floats  # (REPORT_SIZE, lanes)


@kernel
def lane_array(rows: int, lanes: int) -> Floats:
    """Zeros that start on a cache line, so that no SIMD load straddles two."""
    padded = np.zeros(rows * lanes + _CACHE_LINE)
    skip = -np.int64(padded.ctypes.data // 8) % _CACHE_LINE
    return padded[skip : skip + rows * lanes].reshape(rows, lanes)


@kernel
def new_work(system: System, job: Job, stages: int) -> Work:
    size, lanes = system.size, system.lanes
    single = lane_array(4, lanes)
    return Work(
        single[0],
        single[1],
        lane_array(size, lanes),
        lane_array(job.values.shape[2] + len(system.gates), lanes),
        lane_array(size, lanes),
        lane_array(stages * size, lanes),
        lane_array(2 * size, lanes),
        single[2],
        lane_array(size, lanes),
        single[3],
        lane_array(system.states, lanes),
        lane_array(system.states, lanes),
        lane_array(REPORT_SIZE, lanes),
    )


@inlined
def fill(values: Floats, value: float) -> None:
    for i in range(values.size):
        values.flat[i] = value


@inlined
def copy(source: Floats, target: Floats) -> None:
    for i in range(target.size):
        target.flat[i] = source.flat[i]


@inlined
def count(work: Work, what: int, number: int) -> None:
    for lane in range(len(work.t)):
        work.report[what, lane] += number


@inlined
def note_lowest(work: Work) -> None:
    for i in range(work.lowest.size):
        value, lowest = work.y.flat[i], work.lowest.flat[i]
        work.lowest.flat[i] = value if value < lowest else lowest


@inlined
def row_of(inputs: Floats, run: int) -> int:
    # Lanes past the last run repeat it.
    return min(run, len(inputs) - 1)


@inner
def load_parameters(job: Job, p: Floats, run: int, lane: int, t: float) -> float:
    """Set a lane's parameters to those in force at ``t``; return when they next change."""
    days = job.days[row_of(job.days, run)]
    segment, past = 0, len(days)
    while past - segment > 1:
        middle = (segment + past) // 2
        if days[middle] <= t:
            segment = middle
        else:
            past = middle
    for i in range(job.values.shape[2]):
        p[i, lane] = job.values[row_of(job.values, run), segment, i]
    return min(days[past], job.times[-1]) if past < len(days) else job.times[-1]


@inner
def begin_block(system: System, job: Job, work: Work, first: int) -> None:
    for lane in range(system.lanes):
        initial = job.initial[row_of(job.initial, first + lane)]
        smallest = 1.0
        for i in range(system.states):
            work.y[i, lane] = work.lowest[i, lane] = initial[i]
            if initial[i] != 0:
                smallest = min(smallest, abs(initial[i]))
        # An epidemic grows from its few first cases, so they set the scale, not the population.
        for i in range(system.states):
            work.floor[i, lane] = 1e-3 * smallest
        for i in range(system.states, system.size):
            work.y[i, lane] = 0.0
        for i in range(REPORT_SIZE):
            work.report[i, lane] = 0.0
        work.t[lane] = job.t_start
        work.failed[lane] = 0.0


@inner
def end_block(system: System, job: Job, work: Work, first: int) -> None:
    for lane in range(min(system.lanes, len(job.report) - first)):
        lowest = np.inf
        for i in range(system.states):
            lowest = min(lowest, work.lowest[i, lane])
            if not abs(work.y[i, lane]) < np.inf and work.report[STATUS, lane] == FINISHED:
                lowest = -np.inf
        work.report[LOWEST, lane] = lowest
        for i in range(REPORT_SIZE):
            job.report[first + lane, i] = work.report[i, lane]
