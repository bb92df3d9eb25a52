"""What students are told about answers that no lesson's author foresaw."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epiwidgets as ew
from epiwidgets.course.checks import expect_choice, expect_close, expect_function, expect_step
from epiwidgets.course.exercises import define


def exercise_of(check):
    texts = {"hint": "A *hint*.", "explanation": "Because.", "solution": "x = 3", "wrong": {}}
    return define("1.1", **texts)(check)


QUARTER = exercise_of(lambda share: expect_close(share, 0.25, mistakes=[(4, "Upside down.")]))
PAIR = exercise_of(lambda pair: expect_close(pair, [1, 2]))
CHOICE = exercise_of(lambda letter: expect_choice(letter, "b", {"a": "Not that."}))
SQUARE = exercise_of(lambda f: expect_function(f, np.square, [(2.0,), (3.0,)]))
HEUN = exercise_of(lambda step: expect_step(step, "heun"))


def heun(f, t, y, h):
    return y + h / 2 * (f(t, y) + f(t + h, y + h * f(t, y)))


def in_place(f, t, y, h):
    y += h * f(t, y)
    return y


def half_done(f, t, y, h):
    slope = ...
    return y + h * slope


@pytest.mark.parametrize(
    ("exercise", "answer"),
    [(QUARTER, 0.2501), (PAIR, (1, 2)), (CHOICE, " (B) "), (SQUARE, lambda x: x * x), (HEUN, heun)],
)
def test_right_answers_pass(exercise, answer):
    assert exercise.check(answer).passed


@pytest.mark.parametrize(
    ("exercise", "answer", "words"),
    [
        (QUARTER, ..., "Replace each"),
        (QUARTER, 4, "Upside down"),
        (QUARTER, 25, "percentage"),
        (QUARTER, -0.25, "wrong sign"),
        (QUARTER, 0.254, "more digits"),
        (QUARTER, 0.5, "too large"),
        (QUARTER, np.nan, "division by zero"),
        (QUARTER, "a quarter", "one number"),
        (PAIR, [1, ...], "Replace each"),
        (PAIR, [1, 3], "first in entry 2"),
        (PAIR, 1, "2 numbers"),
        (CHOICE, "a", "Not that"),
        (CHOICE, 7, 'one of "a", "b"'),
        (SQUARE, 4.0, "function itself"),
        (SQUARE, lambda x: 2 * x, "result for (3)"),
        (SQUARE, lambda x: None, "returns nothing"),
        (SQUARE, lambda x: x / 0, "ZeroDivisionError"),
        (HEUN, half_done, "Replace each"),
        (HEUN, in_place, "changes the `y`"),
        (HEUN, lambda f, t, y, h: y + h * f(t, y), "halves with h: that is first order"),
        (HEUN, lambda f, t, y, h: heun(lambda _, y: f(t, y), t, y, h), "depends on t"),
        (HEUN, lambda f, t, y, h: y + f(t, y), "does not shrink"),
        (HEUN, lambda f, t, y, h: y - f(t, y), "blows up"),
        (HEUN, lambda f, t, y, h: y + h * f(t + h / 2, y + h / 2 * f(t, y)), "another method"),
    ],
)
def test_other_answers_are_told_why_not(exercise, answer, words):
    feedback = exercise.check(answer)
    assert not feedback.passed
    assert words in feedback.message


@given(st.recursive(st.none() | st.floats() | st.integers() | st.text(), st.lists, max_leaves=4))
def test_no_answer_raises(answer):
    for exercise in (QUARTER, PAIR, CHOICE, SQUARE, HEUN):
        assert exercise.check(answer)._repr_markdown_()


def test_the_wrong_number_of_answers_names_them():
    assert "`check(share)`" in QUARTER.check().message


def test_an_answer_stays_text():
    shown = QUARTER.check("<img src=x> $x$")._repr_markdown_()
    assert "<img" not in shown
    assert "$" not in shown


def test_help_is_folded_away_and_not_in_the_plain_text():
    feedback = QUARTER.check(...)
    assert feedback._repr_markdown_().count("<details>") == 2
    assert "x = 3" in feedback._repr_markdown_()
    assert "x = 3" not in repr(feedback)


@pytest.mark.parametrize("number", [12.1, "", "euler", "99.1", "12.9", "../12.1"])
def test_unknown_exercises_are_refused(number):
    with pytest.raises(ew.InputError):
        ew.exercise(number)
