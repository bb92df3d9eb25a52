"""Reading from a model's flows who is infected, and which flows are new infections."""

from collections.abc import Collection, Iterable, Sequence

from epiwidgets.models.calculus import with_zeros
from epiwidgets.models.expression import COMPARISONS, ZERO, Call, Expr, Name
from epiwidgets.models.model import Flow

Link = tuple[str, str]


def drivers(flow: Flow, compartments: Collection[str]) -> set[str]:
    """Return the compartments, other than its source, that can set a flow going."""
    raising = {name for name in _raising(flow.rate, 1) if name in compartments} - {flow.source}
    # In beta*S*I*(1 + k*R), R raises the rate but can do nothing without I.
    alone = {name for name in raising if with_zeros(flow.rate, raising - {name}) != ZERO}
    return alone or raising


def _raising(expr: Expr, sign: int) -> set[str]:
    """Return the names that enter ``expr`` with a plus sign, outside denominators."""
    if not isinstance(expr, Call):
        return {expr.name} if isinstance(expr, Name) and sign > 0 else set()
    if expr.function in COMPARISONS:
        return set()
    signs = {"-": (1, -1), "neg": (-1,), "/": (1,), "^": (1,)}.get(expr.function, (1, 1))
    pairs = zip(expr.args, signs, strict=False)
    return {name for arg, own in pairs for name in _raising(arg, sign * own)}


def reachable(starts: Iterable[str], links: Collection[Link]) -> set[str]:
    """Return ``starts`` and all that a chain of links leads to from them."""
    found = set(starts)
    while more := {head for tail, head in links if tail in found} - found:
        found |= more
    return found


def find_infected(compartments: Sequence[str], flows: Sequence[Flow]) -> tuple[str, ...]:
    """Return the compartments on the way from being infected to infecting someone else."""
    driven = [(flow, flow.target, drivers(flow, compartments)) for flow in flows if flow.target]
    contacts = [(flow.source, target, by) for flow, target, by in driven if by and flow.source]
    entered = {target for _, target, _ in contacts}
    # Imported cases lead from S to I with no contact, and yet S is not infected.
    healthy = next((source for source, _, _ in contacts if source not in entered), None)
    progress = {(flow.source, target) for flow, target, by in driven if flow.source and not by}
    # A flow with no source that others drive: germs shed into water, or infection at birth.
    progress |= {(name, target) for flow, target, by in driven if not flow.source for name in by}
    progress = {link for link in progress if healthy not in link}

    backwards = {(head, tail) for tail, head in progress}
    chains = progress | {(name, target) for _, target, by in contacts for name in by}
    infected: set[str] = set()
    for _, target, by in contacts:
        # A contact is an infection if it leads back, however indirectly, to what drives it.
        if looping := by & reachable([target], chains):
            infected |= reachable(looping, backwards)
    infected &= reachable(entered, progress)
    return tuple(name for name in compartments if name in infected)


def infection_flows(flows: Sequence[Flow], infected: Collection[str]) -> tuple[int, ...]:
    """Return the positions of the flows that are new infections."""
    within = [
        (flow.source, flow.target)
        for flow in flows
        if flow.source and flow.target and flow.source in infected and flow.target in infected
    ]

    def is_new(flow: Flow) -> bool:
        if flow.target is None or flow.target not in infected or flow.source in infected:
            return False
        if flow.source:
            return True
        # Births to the infected are new cases; germs shed into the water are not.
        by = drivers(flow, infected)
        return not by or bool(by & reachable([flow.target], within))

    return tuple(index for index, flow in enumerate(flows) if is_new(flow))
