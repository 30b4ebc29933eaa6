"""Work that is shared among threads gives what a plain loop would."""

import time

import numpy as np
import pytest

from pymissurv.threads import map_in_threads


def test_results_keep_their_order_even_from_within_a_thread():
    def products(a):
        time.sleep(0.002)
        return map_in_threads(lambda b: a * b, range(5), worthwhile=True)

    found = map_in_threads(products, range(20), worthwhile=True)
    assert found == np.outer(range(20), range(5)).tolist()


def test_the_error_is_that_of_the_first_item_that_fails():
    def fail(item):
        time.sleep(0.05 * (item == 0))
        raise ValueError(f"item {item}")

    with pytest.raises(ValueError, match="item 0"):
        map_in_threads(fail, range(4), worthwhile=True)


def test_each_thread_has_the_callers_handling_of_floats():
    def setting(_):
        time.sleep(0.005)
        return np.geterr()["divide"]

    with np.errstate(divide="ignore"):
        assert set(map_in_threads(setting, range(8), worthwhile=True)) == {"ignore"}


def test_an_error_leaves_the_other_items_undone():
    done = []

    def fail_first(item):
        time.sleep(0.01 * bool(item))
        done.append(1 / item)

    with pytest.raises(ZeroDivisionError):
        map_in_threads(fail_first, range(200), worthwhile=True)
    assert len(done) < 100
