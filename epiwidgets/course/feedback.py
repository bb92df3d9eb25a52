"""What a student sees after a check."""

import html
import re
from dataclasses import dataclass
from typing import Literal

Verdict = Literal["right", "wrong", "blank"]

_HEADLINES = {"right": "Right.", "wrong": "Not yet.", "blank": "Your turn."}
# A faint tint behind the theme's own text colour reads well in the light and in the dark.
_TINTS = {"right": "0, 158, 115", "wrong": "230, 159, 0", "blank": "86, 180, 233"}


@dataclass(frozen=True, repr=False)
class Help:
    """A hint or a worked solution, shown as Markdown in a notebook."""

    text: str

    def __repr__(self) -> str:
        return self.text

    def _repr_markdown_(self) -> str:
        return self.text


@dataclass(frozen=True, repr=False)
class Feedback:
    """The outcome of a check: ``passed``, and a ``message`` that says why."""

    message: str
    _verdict: Verdict
    _number: str
    _hint: Help
    _solution: Help

    @property
    def passed(self) -> bool:
        return self._verdict == "right"

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"Exercise {self._number}: {_HEADLINES[self._verdict]} {self.message}".rstrip()

    def _repr_markdown_(self) -> str:
        tint = _TINTS[self._verdict]
        verdict = (
            f'<div style="border-left: 4px solid rgb({tint}); padding: 8px 12px; '
            f'margin-bottom: 6px; background-color: rgba({tint}, 0.15)">'
            f"<strong>{_HEADLINES[self._verdict]}</strong> {_as_text(self.message)}</div>"
        )
        hint = [] if self.passed else [_folded("Hint", self._hint)]
        return "\n\n".join([verdict, *hint, _folded("Worked solution", self._solution)])


def _folded(label: str, content: Help) -> str:
    return f"<details><summary>{label}</summary>\n\n{content.text}\n\n</details>"


def _as_text(message: str) -> str:
    """Messages quote the student's values, which must become neither HTML nor mathematics."""
    escaped = html.escape(" ".join(message.split()))
    # MathJax does not look for a closing delimiter beyond the end of an element.
    escaped = re.sub(r"[$\\]", lambda sign: f"<span>&#{ord(sign[0])};</span>", escaped)
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escaped)
