"""The functions that are generated for a model: slopes, Jacobians and whole steps."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from epiwidgets.methods.tableau import Tableau
from epiwidgets.models.expression import Expr
from epiwidgets.solvers.native.program import MachineCode, Program, Value

_KEPT = 256


@lru_cache(maxsize=_KEPT)
def compile_expressions(
    expressions: tuple[Expr, ...], states: tuple[str, ...], inputs: tuple[str, ...], lanes: int
) -> MachineCode:
    """Compile ``f(t, y, p, out, unused)``, which writes one row of ``out`` per expression.

    ``states`` names the rows of ``y`` and ``inputs`` those of ``p``; ``t`` has one row.
    """
    program = Program(("t", "y", "p", "out", "unused"), lanes)
    scope = {"t": program.load("t"), **_load(program, "p", inputs), **_load(program, "y", states)}
    for row, value in enumerate(program.evaluate(expressions, scope)):
        program.store("out", row, value)
    return program.compile()


@lru_cache(maxsize=_KEPT)
def compile_step(
    slopes: tuple[Expr, ...],
    states: tuple[str, ...],
    inputs: tuple[str, ...],
    lanes: int,
    tableau: Tableau,
    adaptive: bool,
) -> MachineCode:
    """Fuse a model and an explicit tableau into ``step(t, h, y, p, y_new, k, error)``.

    Slopes past the last state are counters, on which no slope depends. ``y_new`` may be ``y``.
    An adaptive step reads its first stage from ``k``, and writes the other stages and the error
    estimates; a plain step touches neither array.
    """
    program = Program(("t", "h", "y", "p", "y_new", "k", "error"), lanes)
    size, rows = len(slopes), range(len(slopes))
    t, h = program.load("t"), program.load("h")
    y = [program.load("y", row) for row in rows]
    parameters = _load(program, "p", inputs)
    k = [[program.load("k", row) for row in rows]] if adaptive else []

    def combine(start: Value | None, weights: Iterable[float], row: int) -> Value:
        return _weighted_sum(program, start, h, weights, [stage[row] for stage in k])

    for stage in range(len(k), tableau.stages):
        scope = {name: combine(y[row], tableau.a[stage], row) for row, name in enumerate(states)}
        node = program.apply("*", program.constant(tableau.c[stage]), h)
        k.append(
            program.evaluate(slopes, {"t": program.apply("+", t, node), **parameters, **scope})
        )
    for row in rows:
        program.store("y_new", row, combine(y[row], tableau.b, row))
    if adaptive and tableau.error_weights is not None:
        for stage in range(1, tableau.stages):
            for row in rows:
                program.store("k", stage * size + row, k[stage][row])
        for estimate, weights in enumerate(tableau.error_weights):
            for row in range(len(states)):
                program.store("error", estimate * size + row, combine(None, weights, row))
    return program.compile()


def _load(program: Program, argument: str, names: Sequence[str]) -> Mapping[str, Value]:
    return {name: program.load(argument, row) for row, name in enumerate(names)}


def _weighted_sum(
    program: Program, start: Value | None, h: Value, weights: Iterable[float], k: Sequence[Value]
) -> Value:
    """``start + h * sum(weights * k)``, with the increment summed first to limit round-off."""
    total = None
    for weight, slope in zip(weights, k, strict=False):
        if weight:
            term = program.apply("*", program.apply("*", program.constant(weight), h), slope)
            total = term if total is None else program.apply("+", total, term)
    if start is None or total is None:
        return start or total or program.constant(0.0)
    return program.apply("+", start, total)
