"""The epiwidgets command, short of starting a server."""

import shutil

import nbformat
import pytest

from epiwidgets.bundled import bundled_folder
from epiwidgets.course import launch, lessons
from epiwidgets.course.command import main

LESSON = "12_novosibirsk.ipynb"


@pytest.fixture
def release(tmp_path, monkeypatch):
    """A small set of lessons that a test may change, as a new release would."""
    folder = tmp_path / "release"
    (folder / ".ipynb_checkpoints").mkdir(parents=True)
    for name in (LESSON, "README.md"):
        shutil.copy(bundled_folder("lessons") / name, folder)
    monkeypatch.setattr(lessons, "bundled_folder", lambda name: folder)
    return folder


def test_edits_survive_and_untouched_lessons_follow_a_new_release(release, tmp_path, capsys):
    mine = tmp_path / "my lessons"
    assert main(["copy", str(mine)]) == 0
    (mine / LESSON).write_text("my work")
    (release / LESSON).write_text("newer")
    (release / "README.md").write_text("newer")
    for _ in range(2):
        assert main(["copy", str(mine)]) == 0
        assert (mine / LESSON).read_text() == "my work"
        assert (mine / "README.md").read_text() == "newer"
        assert f"Kept as you left them: {LESSON}" in capsys.readouterr().out


def test_a_deleted_lesson_comes_back(release, tmp_path):
    main(["copy", str(tmp_path)])
    (tmp_path / LESSON).unlink()
    main(["copy", str(tmp_path)])
    assert (tmp_path / LESSON).read_bytes() == (release / LESSON).read_bytes()


@pytest.mark.parametrize("record", ["", "[1]", "3", "{"])
def test_a_damaged_record_costs_no_work(release, tmp_path, record):
    (tmp_path / ".epiwidgets-copies.json").write_text(record)
    (tmp_path / LESSON).write_text("my work")
    assert main(["copy", str(tmp_path)]) == 0
    assert (tmp_path / LESSON).read_text() == "my work"


def test_a_file_in_place_of_the_folder_is_reported(release, capsys):
    assert main(["copy", str(release / LESSON)]) == 1
    assert "Name a folder that you may write to" in capsys.readouterr().err


def test_the_instructors_copy_is_valid_and_has_no_blanks(release, tmp_path, capsys):
    for _ in range(2):
        assert main(["solutions", str(tmp_path)]) == 0
    assert "Kept" not in capsys.readouterr().out
    copy = nbformat.read(tmp_path / LESSON, 4)
    nbformat.validate(copy)
    assert not any("..." in cell.source for cell in copy.cells if cell.cell_type == "code")
    assert sum(cell.source.startswith("**Solution.**") for cell in copy.cells) >= 3


def test_solutions_stay_out_of_a_students_folder(release, tmp_path, capsys):
    main(["copy", str(tmp_path)])
    assert main(["solutions", str(tmp_path)]) == 1
    assert "holds a student's lessons" in capsys.readouterr().err


def test_options_alone_open_the_course_in_the_home_folder(release, tmp_path, monkeypatch):
    launched = []
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setattr(
        launch, "launch_lab", lambda *given, **named: launched.append((given, named))
    )
    assert main(["--no-browser", "--port", "9000"]) == 0
    folder = tmp_path.resolve() / "epiwidgets-lessons"
    assert launched == [((folder,), {"port": 9000, "browser": False})]
    assert (folder / LESSON).exists()


@pytest.mark.parametrize("words", [["opne"], ["--port", "70000"], ["app", "--theme", "blue"]])
def test_bad_words_are_named(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(words)
    assert words[-1] in capsys.readouterr().err


def test_the_app_says_how_to_get_voila(monkeypatch, capsys):
    monkeypatch.setattr(launch, "find_spec", lambda name: None)
    assert main(["app"]) == 1
    assert ".[app]" in capsys.readouterr().err


def test_download_fails_with_advice_when_offline(tmp_path, capsys):
    assert main(["download", str(tmp_path)]) == 1
    assert "EPIWIDGETS_OFFLINE" in capsys.readouterr().err


def test_download_is_content_with_a_full_folder(shared, capsys):
    assert main(["download", str(shared / "public-series" / "raw")]) == 0
    assert "EPIWIDGETS_DATA" in capsys.readouterr().out
