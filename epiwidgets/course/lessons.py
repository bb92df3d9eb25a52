"""Copying the lessons to a working folder, for a student or for an instructor."""

import hashlib
import json
import re
from collections.abc import Callable
from pathlib import Path

import nbformat

from epiwidgets.bundled import bundled_folder
from epiwidgets.course.exercises import exercise
from epiwidgets.errors import InputError
from epiwidgets.files import write_atomically

FIRST_LESSON = "00_start_here.ipynb"
CHECK_CALL = re.compile(r'^ew\.exercise\("(?P<number>[\d.]+)"\)\.check\(.*\Z', re.M | re.S)

# Remembers what was copied, so that a newer release can tell an untouched file from an edited one.
_RECORD = ".epiwidgets-copies.json"


def with_solutions(lesson: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Fill in each exercise's cell, and put the reasoning after it."""
    cells = []
    for cell in lesson.cells:
        call = CHECK_CALL.search(cell.source) if cell.cell_type == "code" else None
        if call is None:
            cells.append(cell)
            continue
        solved = exercise(call["number"])
        reasoning = f"**Solution.** {solved._explanation}"
        cells.append(nbformat.v4.new_code_cell(f"{solved._code}\n\n\n{call[0]}", id=cell.id))
        cells.append(nbformat.v4.new_markdown_cell(reasoning, id=f"{cell.id}-solution"))
    return nbformat.v4.new_notebook(cells=cells, metadata=lesson.metadata)


def copy_lessons(folder: Path) -> list[str]:
    """Copy the lessons into ``folder``; return the names of edited files, which are kept."""
    return _copy(folder, Path.read_bytes, _RECORD)


def copy_solutions(folder: Path) -> list[str]:
    """As `copy_lessons`, with the solutions filled in."""
    if (folder / _RECORD).exists():
        raise InputError(f"{folder} holds a student's lessons. Name another folder.")

    def solved(path: Path) -> bytes:
        if path.suffix != ".ipynb":
            return path.read_bytes()
        return nbformat.writes(with_solutions(nbformat.read(path, 4))).encode()

    return _copy(folder, solved, ".epiwidgets-solutions.json")


def _copy(folder: Path, content_of: Callable[[Path], bytes], record_name: str) -> list[str]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        copied = _read_record(folder / record_name)
        kept = []
        for source in sorted(bundled_folder("lessons").iterdir()):
            if not source.is_file():
                continue
            target, content = folder / source.name, content_of(source)
            present = _digest(target.read_bytes()) if target.exists() else None
            if present not in (None, _digest(content), copied.get(source.name)):
                kept.append(source.name)
                continue
            if present != _digest(content):
                write_atomically(target, content)
            copied[source.name] = _digest(content)
    except OSError as error:
        raise InputError(
            f"Cannot put the lessons in {folder}: {error.strerror or error}. "
            "Name a folder that you may write to."
        ) from error
    write_atomically(folder / record_name, json.dumps(copied, indent=1))
    return kept


def _read_record(path: Path) -> dict[str, str]:
    """Without a readable record, every file that differs counts as edited."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
