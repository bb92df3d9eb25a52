"""Telling the reader why the first widget takes a while."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from IPython import get_ipython
from IPython.display import display
from numba.core import event

from epiwidgets.widgets.core.layout import close_tree
from epiwidgets.widgets.core.message import Message

NOTICE = "Compiling the solvers for this computer. It takes some seconds, the first time only…"


class _Notice(event.Listener):
    """Appears when numba starts compiling, which it does not do if its cache is warm."""

    def __init__(self) -> None:
        self._thread = threading.current_thread()
        self._message: Message | None = None
        self._handle: Any = None

    def on_start(self, _event: object) -> None:
        if self._message is None and threading.current_thread() is self._thread:
            self._message = Message()
            self._message.info(NOTICE)
            # Without a text form, nothing of it is left for a check of the notebook to compare.
            view = self._message._repr_mimebundle_()
            del view["text/plain"]
            self._handle = display(view, raw=True, display_id=True)

    def on_end(self, _event: object) -> None:
        pass

    def remove(self) -> None:
        if self._message is not None:
            self._handle.update({"text/latex": ""}, raw=True)
            close_tree(self._message)


@contextmanager
def compiling_notice() -> Iterator[None]:
    """In a notebook, show a message under the cell for as long as solvers are being compiled."""
    if getattr(get_ipython(), "kernel", None) is None:
        yield
        return
    notice = _Notice()
    try:
        with event.install_listener("numba:compile", notice):
            yield
    finally:
        notice.remove()
