"""A drop-down list whose entries follow the model."""

from collections.abc import Iterable
from typing import Any

import ipywidgets as w
from traitlets import Any as AnyTrait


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
