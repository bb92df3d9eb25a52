import math
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from epiwidgets import InputError
from epiwidgets.tasks import chunks, map_in_order


@pytest.fixture(params=["here", "threads"])
def executor(request):
    if request.param == "here":
        yield None
    else:
        with ThreadPoolExecutor(3) as pool:
            yield pool


@given(st.integers(0, 300), st.integers(1, 50))
def test_chunks_cover_each_index_once(count, size):
    pieces = chunks(count, size)
    assert [index for piece in pieces for index in piece] == list(range(count))
    assert all(0 < len(piece) <= size for piece in pieces)


def test_results_and_progress_arrive_in_order(executor):
    told, seen = [], []
    results = map_in_order(
        sum,
        chunks(10, 4),
        sizes=[4, 4, 2],
        executor=executor,
        progress=lambda *pair: told.append(pair),
        on_result=seen.append,
    )
    assert results == seen == [6, 22, 17]
    assert told == [(0, 10), (4, 10), (8, 10), (10, 10)]


def test_order_holds_when_a_later_piece_finishes_first():
    second_done = threading.Event()

    def work(piece):
        second_done.set() if piece else second_done.wait(10)
        return piece

    with ThreadPoolExecutor(2) as pool:
        assert map_in_order(work, [0, 1], executor=pool) == [0, 1]


def test_stopping_keeps_the_first_results(executor):
    stop = threading.Event()
    results = map_in_order(
        abs, range(9), executor=executor, stop=stop, progress=lambda n, _: n == 3 and stop.set()
    )
    assert results == [0, 1, 2]


def test_stopping_neither_waits_for_a_running_piece_nor_starts_another():
    stop, release, started = threading.Event(), threading.Event(), []

    def work(piece):
        started.append(piece)
        stop.set()
        release.wait(10)

    with ThreadPoolExecutor(1) as pool:
        assert map_in_order(work, range(9), executor=pool, stop=stop) == []
        release.set()
    assert started == [0]


def test_an_error_in_a_piece_reaches_the_caller(executor):
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        map_in_order(math.sqrt, [1, -1], executor=executor)


def test_true_shows_a_bar(capsys):
    map_in_order(abs, range(7), progress=True)
    assert "/7" in capsys.readouterr().err


@pytest.mark.parametrize("option", ["executor", "progress", "stop"])
def test_a_wrong_option_is_named(option):
    with pytest.raises(InputError, match=f"{option} must be"):
        map_in_order(abs, [1], **{option: 4})
