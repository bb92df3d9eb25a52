"""The driver for adaptive steps. Each lane keeps its own time and step size."""

import numpy as np

from epiwidgets.solvers.kernels.control import (
    Control,
    first_step,
    measure_errors,
    step_factor,
)
from epiwidgets.solvers.kernels.gates import set_gates, share_until_empty
from epiwidgets.solvers.kernels.jit import Routine, call, inlined
from epiwidgets.solvers.kernels.layout import (
    EVALUATIONS,
    OUT_OF_STEPS,
    REJECTED,
    STALLED,
    STATUS,
    STEPS,
    STIFF,
    STOPPED_AT,
    Job,
    Stepper,
    System,
    Work,
    attempt,
    begin_block,
    end_block,
    load_parameters,
    note_lowest,
)
from epiwidgets.solvers.kernels.structs import Indices, Struct, Table, Vector

_TROUGH_FLOOR = 1e-100
_SHORTEST_STEP = 1e-290
_RESOLUTION = 1e-15  # a step shorter than this share of t would not move the clock


class Adaptive(Struct):
    """All that the driver needs besides the job. Most vectors say where each lane stands."""

    system: System
    stepper: Stepper
    work: Work
    control: Control
    polynomial: Vector  # the dense output of one state over one step
    output: Indices  # the next output's index
    proposal: Vector  # the step that the error control asks for; 0 to choose afresh
    stop: Vector  # the next change of parameters, or the end
    target: Vector  # the time that the next step must not pass
    stale: Vector  # 1 where the first stage in work.k is not the slope at (t, y)
    error: Vector
    coarse_error: Vector
    accepted: Vector
    evaluations: Vector  # as they stood when the lane last ran


@Routine
def march_adaptive(driver: Adaptive, job: Job, first: int, last: int) -> None:
    """Solve runs ``first`` to ``last``. Steps end exactly where a parameter changes."""
    system, work, outputs = driver.system, driver.work, len(job.times)
    for block in range(first, last, system.lanes):
        begin_block(system, job, work, block)
        for lane in range(system.lanes):
            driver.stop[lane], driver.evaluations[lane] = job.t_start, 0.0
            driver.output[lane] = 0 if block + lane < last else outputs
            if driver.output[lane] == 0 and job.times[0] == job.t_start:
                _record(driver, job, work.y, block, lane)
        while _prepare(driver, job, block):
            attempt(driver.stepper, system, work, False)
            measure_errors(driver.control, system, work, driver.error, driver.coarse_error)
            for lane in range(system.lanes):
                driver.accepted[lane] = 0.0
                if driver.output[lane] < outputs:
                    at_gate = _judge(driver, lane)
                    if driver.accepted[lane]:
                        _write_outputs(driver, job, block, lane)
                    if driver.output[lane] < outputs:
                        _stop_if_hopeless(driver, job, at_gate, block, lane)
                    driver.evaluations[lane] = work.report[EVALUATIONS, lane]
            _commit(driver)
        for lane in range(system.lanes):
            work.report[EVALUATIONS, lane] = driver.evaluations[lane]
        end_block(system, job, work, block)


@inlined
def _prepare(driver: Adaptive, job: Job, block: int) -> bool:
    """Set each lane's parameters, first stage and step; return whether any lane is running."""
    system, work, control = driver.system, driver.work, driver.control
    running = stale = False
    for lane in range(system.lanes):
        if driver.output[lane] < len(job.times):
            running, jumped = True, work.t[lane] == driver.stop[lane]
            if jumped:
                driver.stop[lane] = load_parameters(job, work.p, block + lane, lane, work.t[lane])
            if (len(system.gates) and set_gates(system, work, lane)) or jumped:
                driver.proposal[lane], driver.stale[lane] = 0.0, 1.0
            stale |= driver.stale[lane] > 0
    if stale:
        call(system.slopes, (work.t, work.y, work.p, work.k, system.constants))
    for lane in range(system.lanes):
        work.h[lane] = 0.0
        if driver.output[lane] < len(job.times):
            work.report[EVALUATIONS, lane] += driver.stale[lane]
            driver.stale[lane] = 0.0
            if driver.proposal[lane] == 0:
                driver.proposal[lane] = first_step(control, system, work, lane)
            target = driver.stop[lane]
            if len(control.dense) == 0 and not control.every_step:
                target = min(target, job.times[driver.output[lane]])
            driver.target[lane] = target
            work.h[lane] = min(min(driver.proposal[lane], control.longest), target - work.t[lane])
    return running


@inlined
def _judge(driver: Adaptive, lane: int) -> bool:
    """Accept or reject a lane's step and size the next; return whether a gate cut it short."""
    system, work, error = driver.system, driver.work, driver.error[lane]
    h = work.h[lane]
    share = share_until_empty(system, work, lane) if len(system.gates) and error <= 1 else 1.0
    proposal = h * (share if share < 1 else step_factor(driver.control, error))
    if error <= 1 and share == 1:
        work.report[STEPS, lane] += 1
        driver.accepted[lane] = 1.0
        driver.stale[lane] = 0.0 if driver.control.first_same_as_last else 1.0
        if h >= driver.target[lane] - work.t[lane]:
            # A step cut short to land says little about the next one.
            proposal = max(proposal, driver.proposal[lane])
    else:
        work.report[REJECTED, lane] += 1
    driver.proposal[lane] = proposal
    return share < 1


@inlined
def _write_outputs(driver: Adaptive, job: Job, block: int, lane: int) -> None:
    """Move a lane's clock over its accepted step, and write the outputs that it passes."""
    work, dense, polynomial = driver.work, driver.control.dense, driver.polynomial
    t, h, target = work.t[lane], work.h[lane], driver.target[lane]
    end = work.t[lane] = target if h >= target - t else min(t + h, target)
    first = last = driver.output[lane]
    if driver.control.every_step:
        job.times[first] = end
    while job.times[last] < end:
        last += 1
    for i in range(len(job.recorded) if last > first else 0):
        row, out = job.recorded[i], job.out[i, block + lane]
        for power in range(len(polynomial)):
            total = 0.0
            for stage in range(len(dense)):
                total += dense[stage, power] * work.k[stage, row, lane]
            polynomial[power] = h * total
        for output in range(first, last):
            theta, change = (job.times[output] - t) / h, 0.0
            for power in range(len(polynomial) - 1, -1, -1):
                change = (change + polynomial[power]) * theta
            out[output] = work.y[row, lane] + change
    driver.output[lane] = last
    if job.times[last] == end:
        _record(driver, job, work.y_new, block, lane)


@inlined
def _record(driver: Adaptive, job: Job, y: Table, block: int, lane: int) -> None:
    for i in range(len(job.recorded)):
        job.out[i, block + lane, driver.output[lane]] = y[job.recorded[i], lane]
    driver.output[lane] += 1


@inlined
def _stop_if_hopeless(driver: Adaptive, job: Job, at_gate: bool, block: int, lane: int) -> None:
    work, control, proposal = driver.work, driver.control, driver.proposal[lane]
    t, tries = work.t[lane], work.report[STEPS, lane] + work.report[REJECTED, lane]
    shrinking = not (at_gate or proposal > work.h[lane])
    if shrinking and not proposal > max(_RESOLUTION * abs(t), _SHORTEST_STEP):
        status = STALLED
    elif tries >= control.most_tries:
        status = OUT_OF_STEPS
    elif (
        shrinking and tries >= control.patience and job.t_end - t > 5 * control.patience * proposal
    ):
        status = STIFF  # many small steps, with no end in sight
    else:
        return
    work.report[STATUS, lane], work.report[STOPPED_AT, lane] = status, t
    for i in range(len(job.recorded)):
        for output in range(driver.output[lane], len(job.times)):
            job.out[i, block + lane, output] = np.nan
    driver.output[lane] = len(job.times)


@inlined
def _commit(driver: Adaptive) -> None:
    work, accepted = driver.work, driver.accepted
    y, first_stage, last_stage = work.y, work.k[0], work.k[len(work.k) - 1]
    for i in range(len(y)):
        for lane in range(len(accepted)):
            if accepted[lane]:
                y[i, lane] = work.y_new[i, lane]
                first_stage[i, lane] = last_stage[i, lane]
    note_lowest(work)
    if driver.control.follow_troughs:
        # Once a compartment has held people, its last traces matter: the next wave grows from them.
        for i in range(work.floor.size):
            if y.flat[i] > work.floor.flat[i]:
                work.floor.flat[i] = _TROUGH_FLOOR
