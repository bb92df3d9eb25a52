"""A drop-down that tells a user's choice from one that the program makes."""

from collections.abc import Iterable
from typing import Any

import ipywidgets as w
from traitlets import Int

from epiwidgets.widgets.core.layout import set_visible


class Menu(w.Dropdown):
    """Watch ``picks``: it counts the choices, but not the changes that `offer` makes."""

    picks = Int()
    options: tuple[tuple[str, Any], ...]

    def __init__(self, description: str, options: Iterable[tuple[str, Any]] = ()) -> None:
        self._quiet = True
        super().__init__(description=description, options=tuple(options))
        self._quiet = False

    def notify_change(self, change: Any) -> None:
        """Count a choice once index, label and value have all followed it."""
        is_pick = not self._quiet and change["name"] in ("index", "label", "value")
        was_quiet, self._quiet = self._quiet, self._quiet or is_pick
        try:
            super().notify_change(change)
        finally:
            self._quiet = was_quiet
        if is_pick:
            self.picks += 1

    def offer(self, options: Iterable[tuple[str, Any]], value: Any = None) -> None:
        """Show these options with ``value`` chosen, or else the first. With none, hide."""
        options = tuple(options)
        values = [entry for _, entry in options]
        self._quiet = True
        try:
            with self.hold_sync():
                if options != tuple(self.options):
                    self.options = options
                if options:
                    self.index = values.index(value) if value in values else 0
        finally:
            self._quiet = False
        set_visible(self, options)

    def choose(self, value: Any) -> None:
        """Show ``value`` as chosen."""
        self.offer(self.options, value)


def named(names: Iterable[str]) -> list[tuple[str, Any]]:
    """Return options that stand for their own labels."""
    return [(name, name) for name in names]
