"""Error control: how large an error is, and how long the next step may be."""

import numpy as np

from epiwidgets.solvers.kernels.jit import inlined, inner
from epiwidgets.solvers.kernels.layout import System, Work, fill
from epiwidgets.solvers.kernels.structs import Struct, Table, Vector

_SAFETY = 0.9
_MOST_SHRINKING = 0.2
_MOST_GROWTH = 10.0


class Control(Struct):
    """The settings of an adaptive run."""

    tolerance: float
    exponent: float  # 1 / (the order of the error estimate + 1)
    estimates: int  # 1, or 2 for dop853
    dense: Table  # (stages, degree); without rows, steps end on the output times
    first_same_as_last: bool  # the last stage is the next step's first
    follow_troughs: bool
    longest: float
    patience: int  # tries after which small steps count as stiffness
    most_tries: int
    every_step: bool  # write each step, and its time, in place of the outputs


@inlined
def measure_errors(
    control: Control, system: System, work: Work, error: Vector, coarse: Vector
) -> None:
    """Set ``error`` to the root mean square of error over tolerance. Counters have no say."""
    fill(error, 0.0)
    fill(coarse, 0.0)
    for estimate in range(control.estimates):
        squares = coarse if estimate else error
        errors = work.error[estimate]
        for i in range(system.states):
            for lane in range(system.lanes):
                size = max(abs(work.y_new[i, lane]), abs(work.y[i, lane])) + work.floor[i, lane]
                # The second term turns an overflowed state into NaN, which rejects the step.
                squares[lane] += (errors[i, lane] / size) ** 2 + 0.0 * work.y_new[i, lane]
    for lane in range(system.lanes):
        if control.estimates == 2 and error[lane] > 0:
            # Hairer's blend of a fifth- and a third-order estimate behaves like order seven.
            error[lane] *= error[lane] / (error[lane] + 0.01 * coarse[lane])
        error[lane] = np.sqrt(error[lane] / system.states) / control.tolerance


@inlined
def step_factor(control: Control, error: float) -> float:
    if not error < np.inf:
        return _MOST_SHRINKING
    return min(_MOST_GROWTH, max(_MOST_SHRINKING, _SAFETY * error**-control.exponent))


@inner
def first_step(control: Control, system: System, work: Work, lane: int) -> float:
    """A cautious step from the fastest relative change; the control soon lengthens it."""
    fastest = 0.0
    for i in range(system.states):
        size = abs(work.y[i, lane])
        if size > 0:
            fastest = max(fastest, abs(work.k[0, i, lane]) / (size + work.floor[i, lane]))
    step = control.tolerance**control.exponent / fastest if 0 < fastest < np.inf else 1e-4
    # Shorter than this, the step would count as stalled before it was tried.
    return max(min(step, 1.0), 1e-12 * abs(work.t[lane]))
