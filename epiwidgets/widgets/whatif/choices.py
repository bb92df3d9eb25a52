"""Drop-down lists whose entries follow the model."""

from collections.abc import Iterable
from typing import Any

import ipywidgets as w
from traitlets import Any as AnyTrait

from epiwidgets.errors import InputError, unknown
from epiwidgets.fitting.observations import counts_new
from epiwidgets.models.inputs import own_spelling
from epiwidgets.models.model import Model
from epiwidgets.solvers.quantities import read_quantity


class Choice(w.Dropdown):
    """A list that can be refilled in silence. Observe ``chosen``, which only the user sets off."""

    value: Any
    options: Any
    chosen = AnyTrait()

    def __init__(self, description: str) -> None:
        super().__init__(description=description)
        self._refilling = False
        self.observe(self._announce, "value")

    def refill(self, options: Iterable[tuple[str, Any]], wanted: Any = None) -> None:
        """Show (label, value) pairs, and select ``wanted``, the last value, or the first entry."""
        pairs = tuple(options)
        values = [value for _, value in pairs]
        value = next((v for v in (wanted, self.value, *values) if v in values), None)
        self._refilling = True
        try:
            with self.hold_sync():
                if pairs != self.options:
                    self.options = pairs
                self.value = self._trait_values["chosen"] = value
        finally:
            self._refilling = False

    def _announce(self, change: Any) -> None:
        if not self._refilling:
            self.chosen = change.new


def parameter_options(model: Model, names: Iterable[str]) -> list[tuple[str, str]]:
    """Label parameters by symbol and meaning."""
    entries = [model.parameters[name] for name in names]
    return [(f"{e.symbol or e.name}  {e.meaning}".strip(), e.name) for e in entries]


def checked_parameter(model: Model, name: str, among: Iterable[str]) -> str:
    """Return a parameter's name as the model spells it, or refuse it."""
    known = list(among)
    if own_spelling(model, name) not in known:
        raise unknown("parameter", name, known)
    return own_spelling(model, name)


def checked_curve(model: Model, curve: str | None) -> str | None:
    """Refuse a curve that the model lacks, or that depends on how finely it is drawn."""
    if curve is not None and counts_new(read_quantity(model, curve).text):
        raise InputError(f"This chart cannot show {curve!r}. Use cumulative() or a compartment.")
    return curve


def has_curve(model: Model, curve: str) -> bool:
    """Tell whether an expression means something in a model."""
    try:
        read_quantity(model, curve)
    except InputError:
        return False
    return True


def curve_options(model: Model, preferred: str | None) -> list[tuple[str, str]]:
    """List what is worth drawing, with the curve that the widget was given first."""
    first = [preferred] if preferred and has_curve(model, preferred) else []
    return [(name, name) for name in dict.fromkeys([*first, model.cases, *model.compartments])]
