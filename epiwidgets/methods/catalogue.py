"""The built-in methods, by id."""

import re
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from epiwidgets.errors import InputError, quote, unknown
from epiwidgets.methods.adams import adams_bashforth, adams_moulton, predictor_corrector
from epiwidgets.methods.multistep import Multistep, PredictorCorrector
from epiwidgets.methods.runge_kutta import built_in_tableau
from epiwidgets.methods.tableau import Tableau

if TYPE_CHECKING:
    import pandas as pd

Method = Tableau | Multistep | PredictorCorrector


class Entry(NamedTuple):
    """What a menu needs to know of a method, without building it."""

    title: str
    family: str
    order: int
    aliases: tuple[str, ...] = ()


_EXPLICIT, _IMPLICIT = "explicit Runge-Kutta", "implicit Runge-Kutta"
_ADAPTIVE, _PAIR = "adaptive Runge-Kutta", "predictor-corrector"
_BASHFORTH, _MOULTON = "Adams-Bashforth", "Adams-Moulton"

METHODS = {
    "euler": Entry("Euler", _EXPLICIT, 1, ("explicit Euler", "forward Euler", "Euler-Cauchy")),
    "midpoint": Entry(
        "Midpoint", _EXPLICIT, 2, ("explicit midpoint", "modified Euler", "improved Euler", "RK2")
    ),
    "heun": Entry(
        "Heun",
        _EXPLICIT,
        2,
        ("explicit trapezoid", "improved Euler", "modified Euler", "Euler-Cauchy", "RK2"),
    ),
    "rk4": Entry("Runge-Kutta 4", _EXPLICIT, 4, ("classical Runge-Kutta",)),
    "backward_euler": Entry("Backward Euler", _IMPLICIT, 1, ("implicit Euler", "BDF1")),
    "trapezoid": Entry("Trapezoid", _IMPLICIT, 2, ("Crank-Nicolson", "trapezoidal rule")),
    "ab2": Entry("Adams-Bashforth 2", _BASHFORTH, 2),
    "ab3": Entry("Adams-Bashforth 3", _BASHFORTH, 3),
    "ab4": Entry("Adams-Bashforth 4", _BASHFORTH, 4),
    "am3": Entry("Adams-Moulton 3", _MOULTON, 3, ("two-step Adams-Moulton",)),
    "am4": Entry("Adams-Moulton 4", _MOULTON, 4, ("three-step Adams-Moulton",)),
    "abm2": Entry("Adams predictor-corrector 2", _PAIR, 2, ("Adams-Bashforth-Moulton 2",)),
    "abm4": Entry("Adams predictor-corrector 4", _PAIR, 4, ("Adams-Bashforth-Moulton 4",)),
    "lobatto3": Entry("Lobatto III", _IMPLICIT, 6, ("Lobatto IIIC*", "Butcher's Lobatto")),
    "lobatto3a": Entry("Lobatto IIIA", _IMPLICIT, 6),
    "lobatto3c": Entry("Lobatto IIIC", _IMPLICIT, 6),
    "dopri5": Entry("Dormand-Prince 5(4)", _ADAPTIVE, 5, ("RK45", "ode45")),
    "dop853": Entry("Dormand-Prince 8", _ADAPTIVE, 8, ("Dormand-Prince 8(5,3)",)),
}

# Answered by id, but kept out of menus.
_MORE_ADAMS = ("ab1", "ab5", "ab6", "am2", "am5", "am6", "am7")
_PAIRS = {"abm2": ("ab2", "am2"), "abm4": ("ab4", "am4")}


def get_method(method: str | Method) -> Method:
    """Return a built-in method by its id. A method is returned as it is.

    Parameters
    ----------
    method : str or method
        An id of `list_methods`, or any of ``ab1`` to ``ab6`` and ``am2`` to ``am7``.

    Returns
    -------
    Tableau, Multistep or a predictor-corrector pair
        Each has ``order``, ``latex``, ``stability_interval``, ``is_a_stable``, ``is_l_stable``,
        ``amplification(z)`` and ``stability_region()``.

    Examples
    --------
    >>> get_method("ab2").stability_interval
    (-1.0, 0.0)
    """
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise InputError(
            f"A method is an id such as 'rk4', a Tableau or a Multistep, not {quote(method)}."
        )
    if method in METHODS or method in _MORE_ADAMS:
        return _build(method)
    raise _unknown_method(method)


def list_methods() -> "pd.DataFrame":
    """Return a table of the built-in methods: title, family, order and aliases, by id."""
    import pandas as pd

    table = pd.DataFrame(list(METHODS.values()), index=pd.Index(list(METHODS), name="id"))
    return table.assign(aliases=table["aliases"].map(", ".join))


def is_built_in(method: object) -> bool:
    """Whether `get_method` returns this very object for its id."""
    name = getattr(method, "id", "")
    return (name in METHODS or name in _MORE_ADAMS) and _build(name) is method


def with_corrections(method: Method, corrections: int | None) -> Method:
    """Return a predictor-corrector pair with another number of corrections, if one is given."""
    if corrections is None:
        return method
    if not isinstance(method, PredictorCorrector):
        raise InputError(
            f"corrections={quote(corrections)} needs a predictor-corrector method such as 'abm4', "
            f"not {quote(method.title)}. Leave it out."
        )
    changed = predictor_corrector(method.predictor, method.corrector, corrections=corrections)
    return method if changed.corrections == method.corrections else changed


@cache
def _build(name: str) -> Method:
    method: Method
    if name in _PAIRS:
        predictor, corrector = (_adams_by_id(part) for part in _PAIRS[name])
        method = PredictorCorrector(predictor, corrector)
    elif re.fullmatch(r"a[bm]\d", name):
        method = _adams_by_id(name)
    else:
        method = built_in_tableau(name)
    if entry := METHODS.get(name):
        # The order is declared so that a solve need not derive it; a test compares the two.
        method.id, method.title, method.aliases = name, entry.title, entry.aliases
        method.order = entry.order
    return method


def _adams_by_id(name: str) -> Multistep:
    order = int(name[2:])
    return adams_bashforth(order) if name.startswith("ab") else adams_moulton(order - 1)


def _unknown_method(name: str) -> InputError:
    def plain(text: str) -> str:
        return re.sub(r"[^a-z0-9*]", "", text.lower())

    if name == "auto":
        return InputError(
            "'auto' is the solver's own choice between 'dopri5' and 'lobatto3c', and has no "
            "coefficients. Name one method here."
        )
    meant = [
        repr(known)
        for known, entry in METHODS.items()
        if plain(name) in map(plain, (known, entry.title, *entry.aliases))
    ]
    if len(meant) > 1:
        return InputError(
            f"Authors use {quote(name)} for different methods. Choose {' or '.join(meant)}."
        )
    if meant:
        return InputError(f"Unknown method {quote(name)}. Its id here is {meant[0]}.")
    return unknown("method", name, METHODS)
