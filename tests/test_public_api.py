"""The public names are those that the manual promises, and each is documented."""

import re
from pathlib import Path

import pytest

import epiwidgets as ew


def test_the_manual_lists_exactly_the_public_names():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    rows = "\n".join(line for line in page.splitlines() if line.startswith("|"))
    assert sorted(re.findall(r"`(\w+)`", rows)) == sorted(ew.__all__)


@pytest.mark.parametrize("name", ew.__all__)
def test_each_name_loads_and_has_a_docstring(name):
    assert getattr(ew, name).__doc__
