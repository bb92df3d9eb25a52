"""The driver for adaptive steps. Each lane keeps its own time and step size."""

from typing import Any, NamedTuple

import numpy as np

from epiwidgets.solvers.kernels.control import (
    Control,
    first_step,
    measure_errors,
    step_factor,
)
from epiwidgets.solvers.kernels.gates import set_gates, share_until_empty
from epiwidgets.solvers.kernels.jit import call, inlined, inner, kernel
from epiwidgets.solvers.kernels.layout import (
    EVALUATIONS,
    FINISHED,
    OUT_OF_STEPS,
    REJECTED,
    STALLED,
    STATUS,
    STEPS,
    STIFF,
    STOPPED_AT,
    Floats,
    Job,
    System,
    Work,
    begin_block,
    end_block,
    fill,
    lane_array,
    load_parameters,
    new_work,
    note_lowest,
)
from epiwidgets.solvers.kernels.stepping import attempt

_TROUGH_FLOOR = 1e-100
_SHORTEST_STEP = 1e-290
_RESOLUTION = 1e-15  # a step shorter than this share of t would not move the clock


class Lanes(NamedTuple):
    """Where each lane stands: one value per lane."""

    proposal: Floats  # the step that the error control asks for; 0 to choose afresh
    stop: Floats  # the next change of parameters, or the end
    target: Floats  # the time that the next step must not pass
    output: Floats  # the next output's index
    stale: Floats  # 1 where the first stage in work.k is not the slope at (t, y)
    error: Floats
    coarse_error: Floats
    accepted: Floats
    evaluations: Floats  # as they stood before the lane last idled


@kernel
def march_adaptive(
    method: Any, stages: int, control: Control, system: System, job: Job, first: int, last: int
) -> None:
    """Solve runs ``first`` to ``last``. Steps end exactly where a parameter changes."""
    work = new_work(system, job, stages)
    r = lane_array(9, system.lanes)
    lanes = Lanes(r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7], r[8])
    polynomial = lane_array(1, control.dense.shape[1])[0]
    for block in range(first, last, system.lanes):
        begin_block(system, job, work, block)
        _march_block(method, control, system, job, work, lanes, polynomial, block)
        end_block(system, job, work, block)


@inner
def _march_block(
    method: Any,
    control: Control,
    system: System,
    job: Job,
    work: Work,
    lanes: Lanes,
    polynomial: Floats,
    block: int,
) -> None:
    outputs = len(job.times)
    fill(lanes.stop, job.t_start)
    fill(lanes.evaluations, 0.0)
    for lane in range(system.lanes):
        lanes.output[lane] = 0 if block + lane < len(job.report) else outputs
        if lanes.output[lane] == 0 and job.times[0] == job.t_start:
            _record(job, work.y, lanes, block, lane)
        # Idle lanes compute too, so they need parameters.
        load_parameters(job, work.p, block + lane, lane, job.t_start)
    while _prepare(control, system, job, work, lanes, block):
        attempt(method, system, work, False)
        measure_errors(control, system, work, lanes.error, lanes.coarse_error)
        for lane in range(system.lanes):
            lanes.accepted[lane] = 0.0
            if lanes.output[lane] < outputs:
                _judge(control, system, job, work, lanes, polynomial, block, lane)
                lanes.evaluations[lane] = work.report[EVALUATIONS, lane]
        _commit(control, system, work, lanes.accepted)
    for lane in range(system.lanes):
        work.report[EVALUATIONS, lane] = lanes.evaluations[lane]


@inlined
def _prepare(
    control: Control, system: System, job: Job, work: Work, lanes: Lanes, block: int
) -> bool:
    """Set each lane's parameters, first stage and step; return whether any lane is running."""
    running = stale = False
    for lane in range(system.lanes):
        if lanes.output[lane] < len(job.times):
            running = True
            if work.t[lane] == lanes.stop[lane]:
                lanes.stop[lane] = load_parameters(job, work.p, block + lane, lane, work.t[lane])
                lanes.proposal[lane], lanes.stale[lane] = 0.0, 1.0
            if len(system.gates) and set_gates(system, work, lane):
                lanes.proposal[lane], lanes.stale[lane] = 0.0, 1.0
            stale |= lanes.stale[lane] > 0
    if stale:
        call(system.slopes, (work.t, work.y, work.p, work.k, system.constants))
    for lane in range(system.lanes):
        work.h[lane] = 0.0
        if lanes.output[lane] < len(job.times):
            work.report[EVALUATIONS, lane] += lanes.stale[lane]
            lanes.stale[lane] = 0.0
            if lanes.proposal[lane] == 0:
                lanes.proposal[lane] = first_step(control, system, work, lane)
            target = lanes.stop[lane]
            if len(control.dense) == 0 and not control.every_step:
                target = min(target, job.times[int(lanes.output[lane])])
            lanes.target[lane] = target
            work.h[lane] = min(lanes.proposal[lane], control.longest, target - work.t[lane])
    return running


@inlined
def _judge(
    control: Control,
    system: System,
    job: Job,
    work: Work,
    lanes: Lanes,
    polynomial: Floats,
    block: int,
    lane: int,
) -> None:
    """Accept or reject one lane's step, write the outputs that it passed, and size the next."""
    t, h, error = work.t[lane], work.h[lane], lanes.error[lane]
    share = share_until_empty(system, work, lane) if len(system.gates) and error <= 1 else 1.0
    proposal = h * step_factor(control, error)
    if error <= 1 and share == 1:
        landed = h >= lanes.target[lane] - t
        work.t[lane] = lanes.target[lane] if landed else min(t + h, lanes.target[lane])
        work.report[STEPS, lane] += 1
        lanes.accepted[lane] = 1.0
        lanes.stale[lane] = not control.first_same_as_last
        # A step cut short to land, or to empty a source, says little about the next one.
        lanes.proposal[lane] = max(proposal, lanes.proposal[lane]) if landed else proposal
        if control.every_step:
            job.times[int(lanes.output[lane])] = work.t[lane]
        elif len(control.dense):
            _interpolate(control, system, job, work, lanes, polynomial, t, block, lane)
        output = int(lanes.output[lane])
        if output < len(job.times) and job.times[output] == work.t[lane]:
            _record(job, work.y_new, lanes, block, lane)
    else:
        work.report[REJECTED, lane] += 1
        lanes.proposal[lane] = share * h if share < 1 else proposal
    if lanes.output[lane] < len(job.times):
        status = _reason_to_stop(control, job, work, lanes.proposal[lane], share < 1, lane)
        if status != FINISHED:
            _give_up(job, work, lanes, status, block, lane)


@inlined
def _reason_to_stop(
    control: Control, job: Job, work: Work, proposal: float, at_gate: bool, lane: int
) -> int:
    t, tries = work.t[lane], work.report[STEPS, lane] + work.report[REJECTED, lane]
    shrinking = not (at_gate or proposal > work.h[lane])
    if shrinking and not proposal > max(_RESOLUTION * abs(t), _SHORTEST_STEP):
        return STALLED
    if tries >= control.most_tries:
        return OUT_OF_STEPS
    # Stiffness shows as many small steps with no end in sight.
    if tries >= control.patience and job.times[-1] - t > 5 * control.patience * proposal:
        return FINISHED if at_gate else STIFF
    return FINISHED


@inner
def _give_up(job: Job, work: Work, lanes: Lanes, status: int, block: int, lane: int) -> None:
    work.report[STATUS, lane] = status
    work.report[STOPPED_AT, lane] = work.t[lane]
    for i in range(len(job.recorded)):
        fill(job.out[i][block + lane][int(lanes.output[lane]) :], np.nan)
    lanes.output[lane] = len(job.times)


@inlined
def _record(job: Job, y: Floats, lanes: Lanes, block: int, lane: int) -> None:
    for i in range(len(job.recorded)):
        job.out[i, block + lane, int(lanes.output[lane])] = y[job.recorded[i], lane]
    lanes.output[lane] += 1


@inlined
def _interpolate(
    control: Control,
    system: System,
    job: Job,
    work: Work,
    lanes: Lanes,
    polynomial: Floats,
    t: float,
    block: int,
    lane: int,
) -> None:
    """Write the outputs strictly inside the step from ``t``, by the method's dense output."""
    first = last = int(lanes.output[lane])
    while job.times[last] < work.t[lane]:
        last += 1
    if last == first:
        return
    lanes.output[lane] = last
    h, times = work.h[lane], job.times[first:last]
    per_step = 1 / h
    for i in range(len(job.recorded)):
        row = job.recorded[i]
        for power in range(len(polynomial)):
            total = 0.0
            for stage in range(len(control.dense)):
                total += control.dense[stage, power] * work.k[stage * system.size + row, lane]
            polynomial[power] = h * total
        out = job.out[i][block + lane][first:last]
        for output in range(len(times)):
            theta, increment = (times[output] - t) * per_step, 0.0
            for power in range(len(polynomial) - 1, -1, -1):
                increment = (increment + polynomial[power]) * theta
            out[output] = work.y[row, lane] + increment


@inlined
def _commit(control: Control, system: System, work: Work, accepted: Floats) -> None:
    last_stage = work.k[len(work.k) - system.size :]
    for i in range(system.size):
        for lane in range(system.lanes):
            if accepted[lane]:
                work.y[i, lane] = work.y_new[i, lane]
                work.k[i, lane] = last_stage[i, lane]
    note_lowest(work)
    if control.follow_troughs:
        # Once a compartment has held people, its last traces matter: the next wave grows from them.
        for i in range(work.floor.size):
            if work.y.flat[i] > work.floor.flat[i]:
                work.floor.flat[i] = _TROUGH_FLOOR
