import numpy as np
import pytest

import epiwidgets as ew


def test_random_contacts_on_a_large_grid_approach_sir():
    run = ew.automaton(size=300, mixing=1, infected=1800, t_end=80, steps_per_day=40)
    solved = ew.solve(
        "sir", params={"beta": 0.5, "gamma": 0.1}, initial={"S": 88_200, "I": 1800}, t_end=80
    )
    for state in "SIR":
        assert np.abs(run[state] - solved[state]).max() < 0.015 * 90_000


def test_the_final_size_is_that_of_sir_even_with_a_step_of_a_day():
    run = ew.automaton(size=300, beta=0.8, gamma=0.4, mixing=1, infected=50, steps_per_day=1)
    assert run["R"][-1] / 90_000 == pytest.approx(0.7968, abs=0.01)


def test_local_contacts_spread_as_a_front_of_constant_speed():
    run = ew.automaton(size=301, beta=2, gamma=0.05, infected=1, t_end=90)
    radius = np.sqrt((301**2 - run["S"]) / np.pi)
    assert radius[90] - radius[60] == pytest.approx(radius[60] - radius[30], rel=0.1)
    assert radius[90] > 30


@pytest.mark.parametrize(
    ("reach", "cells"), [({"neighbours": 4}, 5), ({"neighbours": 8}, 9), ({"radius": 2}, 13)]
)
def test_one_step_reaches_exactly_the_neighbourhood(reach, cells):
    run = ew.automaton(size=9, beta=1000, gamma=0, infected=1, t_end=1, steps_per_day=1, **reach)
    grid = run.grid(1)
    assert grid.sum() == cells
    assert np.array_equal(grid, grid.T)
    assert np.array_equal(grid, grid[::-1])


def test_counts_agree_with_the_grid_and_nobody_goes_back():
    run = ew.automaton(size=30, mixing=0.1, infected=7, t_end=50)
    grids = np.array([run.grid(day) for day in range(51)], int)
    assert run["I"][0] == 7
    assert np.diff(grids, axis=0).min() == 0
    for code, state in enumerate("SIR"):
        assert np.array_equal(run.to_frame()[state], (grids == code).sum(axis=(1, 2)))


def test_the_seed_settles_the_run():
    first, again, other = (ew.automaton(size=30, seed=seed).grid(30) for seed in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": 1}, "size must be"),
        ({"beta": -1}, "beta must be"),
        ({"mixing": 50}, "mixing must be from 0 to 1"),
        ({"neighbours": 6}, "4 or 8"),
        ({"neighbours": 4, "radius": 2}, "not both"),
        ({"radius": 80}, "radius must be"),
        ({"size": 5, "infected": 26}, "infected must be"),
        ({"gamma": 3, "steps_per_day": 2}, "steps_per_day must be"),
        ({"size": 2000, "beta": 100}, "cell updates"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(ew.InputError, match=words):
        ew.automaton(**options)
