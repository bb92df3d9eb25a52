"""Every lesson has the same shape, and its prose agrees with its stored outputs."""

import json
import re
from itertools import pairwise

import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output
from prose_numbers import unsupported_numbers
from syllabus import FOLDER, LESSONS, each, printed

import epiwidgets as ew

every_lesson = each(LESSONS)
LONGEST_CELL = 15
LONGEST_LINE = 88


def count_words(markdown):
    prose = re.sub(r"\$\$.*?\$\$|<!--.*?-->|```.*?```|\]\(\S*\)", " ", markdown, flags=re.S)
    return sum(any(map(str.isalnum, word)) for word in re.sub(r"\$.*?\$", "x", prose).split())


def test_the_contents_list_all_nineteen_lessons():
    assert [lesson.number for lesson in LESSONS] == list(range(19))
    assert [lesson.path for lesson in LESSONS] == sorted(FOLDER.glob("*.ipynb"))


@every_lesson
def test_opens_with_a_question_aims_and_time(lesson):
    opening = lesson.read().cells[0].source
    assert opening.startswith(f"# {lesson.number}. {lesson.title}\n")
    assert re.search(r"\n\n\*\*[^*]+\?\*\*\n\n", opening), "no question in bold"
    assert "After this lesson you can:\n\n- " in opening
    assert re.search(r"\*\*Time\.\*\* About \d+ minutes", opening)


@every_lesson
def test_ends_with_a_summary_and_its_neighbours(lesson):
    summary, links = lesson.read().cells[-2:]
    before, after = LESSONS[: lesson.number][-1:], LESSONS[lesson.number + 1 :][:1]
    expected = [
        *(f"Previous: {other.link()}" for other in before),
        "[Contents](README.md)",
        *(f"Next: {other.link()}" for other in after),
    ]
    assert summary.source.startswith("## Summary\n")
    assert links.source == "---\n\n" + " · ".join(expected)


@every_lesson
def test_links_lead_to_lessons(lesson):
    targets = re.findall(r"\]\((?!https://)([^)#\s]+\.\w+)", "\n".join(lesson.sources("markdown")))
    assert set(targets) <= {"README.md", *(other.path.name for other in LESSONS)}


@every_lesson
def test_length(lesson):
    words = sum(map(count_words, lesson.sources("markdown")))
    fewest, most = (1200, 2000) if lesson.number else (400, 1199)
    assert fewest <= words <= most


@every_lesson
def test_code_is_short_and_uses_only_the_public_names(lesson):
    for source in lesson.sources("code"):
        lines = [line for line in source.splitlines() if line]
        assert len(lines) <= LONGEST_CELL, source
        assert max(map(len, lines)) <= LONGEST_LINE, source
        assert not re.search(r"from epiwidgets|import epiwidgets\.|\._[a-z]|NBVAL", source), source


@every_lesson
def test_two_live_widgets_follow_a_prediction(lesson):
    widgets = {name for name in ew.__all__ if name[0].isupper()}
    widgets = {name for name in widgets if hasattr(getattr(ew, name), "children")}
    introduced = [
        cell
        for before, cell in pairwise(lesson.read().cells)
        if "**Predict, then try.**" in before.source
        and widgets & set(re.findall(r"(\w+)\(", printed(cell)))
    ]
    assert len(introduced) >= 2


@every_lesson
def test_outputs_are_stored_without_widgets_or_errors(lesson):
    notebook = lesson.read()
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    # nbval compares nothing in a cell that was never run, or that a tag excuses.
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not any(cell.metadata for cell in notebook.cells)
    assert "application/vnd.jupyter.widget" not in json.dumps(notebook)
    for output in (output for cell in code for output in cell.outputs):
        assert output.output_type != "error" and output.get("name") != "stderr", output


@every_lesson
def test_numbers_in_the_prose_come_from_the_cells(lesson):
    unsupported = unsupported_numbers(lesson.read().cells)
    assert not unsupported, "\n".join(unsupported)


@pytest.mark.parametrize(
    ("prose", "backed"),
    [
        ("D is 60.97, or 61 people", True),
        ("D is 60.98", False),
        ("D is $60.9$", False),
        ("about 2,500 are exposed", True),
        ("2,500 are exposed", False),
        ("a share of 9.9%", True),
        ("a share of 9%", False),
        (r"an error of $3.1\times10^{-5}$", True),
        (r"an error of $3.1\times10^{-6}$", False),
        ("2.8 million people", True),
        ("on 31 May 2020, as in lesson 14, with 4 stages", True),
        ("70 died", False),
        ("70 died <!-- given: 70 -->", True),
    ],
)
def test_the_number_check_tells_right_from_wrong(prose, backed):
    output = new_output("stream", text="60.974536 2487.341 0.0989 3.14e-05")
    cells = [new_code_cell("N = 2_798_170", outputs=[output]), new_markdown_cell(prose)]
    assert (unsupported_numbers(cells) == []) == backed
