"""Lessons on public series run both ways: nbval runs them without, and this with the real ones."""

from pathlib import Path

from store_outputs import run_lesson
from syllabus import LESSONS, each, printed

EXPECTED = Path(__file__).parent / "public"

lessons_on_public_series = each(
    [
        lesson
        for lesson in LESSONS
        if lesson.path.exists() and 'fallback="simulated"' in "".join(lesson.sources("code"))
    ]
)


@lessons_on_public_series
def test_stored_outputs_are_the_simulated_ones(lesson):
    text = "\n".join(map(printed, lesson.read().cells))
    assert "(simulated)" in text
    assert "epiwidgets download" in text


@lessons_on_public_series
def test_the_real_series_give_the_known_results(lesson, shared, warm_cache):
    notebook = lesson.read()
    run_lesson(notebook, shared / "public-series" / "raw")
    text = "\n".join(map(printed, notebook.cells))
    streams = [output.get("name") for cell in notebook.cells for output in cell.get("outputs", [])]
    expected = (EXPECTED / f"{lesson.path.stem}.txt").read_text("utf-8").splitlines()
    assert "(simulated)" not in text
    assert "stderr" not in streams
    assert expected
    assert [line for line in expected if line not in text] == [], text
