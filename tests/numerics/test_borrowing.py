"""A kernel that borrows its arguments must neither free them nor keep them."""

import gc
import sys
import weakref

import numpy as np
from numba import typeof, types
from numpy.testing import assert_array_equal

from sslzoo.numerics.borrowing import may_borrow
from sslzoo.numerics.compiled import kernel


@kernel
def tail(pair):
    return pair[1][1:]


@kernel
def total(pair):
    return pair[0].sum() + tail(pair).sum()


@kernel
def tail_of_a_temporary(x):
    pair = (x, 2.0 * x)
    return total(pair), tail(pair)


def test_only_a_function_that_cannot_keep_an_array_borrows():
    array = typeof(np.ones(1))
    assert may_borrow([types.UniTuple(array, 2), types.int64], types.UniTuple(types.float64, 2))
    assert not may_borrow([array], types.Tuple([types.float64, array]))
    assert not may_borrow([array, types.ListType(array)], types.none)


def test_a_call_leaves_the_count_of_references_as_it_was():
    x = np.arange(4.0)
    assert total((x, x)) == 12.0
    gc.collect()
    before = sys.getrefcount(x)
    total((x, x))
    assert sys.getrefcount(x) == before


def test_a_returned_view_keeps_its_owner_alive():
    x = np.arange(4.0)
    owner = weakref.ref(x)
    view = tail((x, x))
    value, inner = tail_of_a_temporary(x)
    del x
    gc.collect()
    assert owner() is not None
    tail_of_a_temporary(np.zeros(4))  # which would take over any memory that had been freed
    assert_array_equal(view, [1, 2, 3])
    assert_array_equal(inner, [2, 4, 6])
    assert value == 18.0
