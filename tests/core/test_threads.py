import gc
import threading
import time
import weakref

import numpy as np
import pytest

from nipype_tissue.core.numerics.threads import map_threads, run_chunks, run_slabs, side_by_side, use_threads


def test_slabs_cover_the_range_in_order_at_any_thread_count():
    alone = run_slabs(range, 37)
    with use_threads(3):
        assert run_slabs(range, 37) == alone
    assert [index for slab in alone for index in slab] == list(range(37))


def test_an_error_on_any_thread_is_raised():
    with use_threads(3), pytest.raises(ZeroDivisionError):
        map_threads(lambda n: 1 / (n - 5), range(9))


def test_of_two_errors_the_first_step_s_is_raised_even_if_it_comes_later():
    failed = threading.Event()

    def first():
        assert failed.wait(10)
        time.sleep(0.05)
        raise KeyError

    def second():
        failed.set()
        raise ValueError

    with use_threads(2), pytest.raises(KeyError):
        side_by_side(first, second)


def test_chunks_cover_the_range_in_order():
    parts = run_chunks(lambda part: np.arange(1000)[part], 1000, width=5000)
    assert len(parts) > 1 and np.concatenate(parts).tolist() == list(range(1000))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_nested_calls_never_exceed_the_thread_count(count):
    working, seen = [], []

    def work(item):
        working.append(item)
        seen.append(len(working))
        time.sleep(0.001)
        working.pop()
        return item

    with use_threads(count):
        found = map_threads(lambda n: map_threads(work, range(n)), [9, 1, 20, 4])
    assert found == [list(range(n)) for n in (9, 1, 20, 4)]
    assert max(seen) <= count


def test_two_steps_meet_even_after_an_error_in_a_nested_call():
    meeting = threading.Barrier(2, timeout=20)
    with use_threads(2):
        with pytest.raises(ZeroDivisionError):
            side_by_side(list, lambda: map_threads(lambda n: 1 / n, [1, 2, 0, 3]))
        assert set(side_by_side(meeting.wait, meeting.wait)) == {0, 1}


def test_a_step_s_arrays_are_freed_with_no_garbage_collection():
    def step():
        array = np.zeros(9)
        with use_threads(2):
            map_threads(array.take, range(9))
        return weakref.ref(array)

    gc.disable()
    try:
        reference, deadline = step(), time.monotonic() + 20
        while reference() is not None and time.monotonic() < deadline:
            time.sleep(0.001)  # The helper lets go just after it reports.
        assert reference() is None
    finally:
        gc.enable()
