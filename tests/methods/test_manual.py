"""The table in docs/methods.md is made from the methods. Run this file to rewrite it."""

import re
from pathlib import Path

import epiwidgets as ew
from epiwidgets.methods.catalogue import METHODS

PAGE = Path(__file__).parents[2] / "docs" / "methods.md"
TABLE = re.compile(r"^\| id \|.*?\n(?=\n)", re.DOTALL | re.MULTILINE)


def stability(method):
    if method.is_a_stable:
        return "L-stable" if method.is_l_stable else "A-stable"
    return f"({method.stability_interval[0]:.5g}, 0)".replace("-", "−")


def table():
    lines = [
        "| id | method | kind | size | order | real stability interval | also called |",
        "|---|---|---|---|---|---|---|",
    ]
    for name, entry in METHODS.items():
        method = ew.get_method(name)
        count, unit = (
            (method.steps, "step") if hasattr(method, "steps") else (method.stages, "stage")
        )
        kind = "explicit" if method.is_explicit else "implicit"
        cells = [
            f"`{name}`",
            method.title,
            "adaptive" if entry.family.startswith("adaptive") else kind,
            f"{count} {unit}{'s' * (count > 1)}",
            str(method.order),
            stability(method),
            ", ".join(method.aliases),
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def test_the_table_of_methods_is_current():
    found = TABLE.search(PAGE.read_text(encoding="utf-8"))[0]
    assert found == table(), "Run: python tests/methods/test_manual.py"


if __name__ == "__main__":
    page = TABLE.sub(lambda _: table(), PAGE.read_text(encoding="utf-8"), count=1)
    PAGE.write_text(page, encoding="utf-8")
