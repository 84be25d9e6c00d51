"""The quick ways to order and group rows, against NumPy's own."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cloudohc.profiles import records


@given(st.integers(0, 300), st.integers(1, 1000), st.integers(0, 99))
def test_rows_are_ordered_as_lexsort_orders_them(count, distinct, seed):
    rng = np.random.default_rng(seed)
    first, second, third = rng.integers(0, [[distinct], [3], [3]], (3, count))
    wanted = np.lexsort((third, second, first))
    np.testing.assert_array_equal(records.ordered(first / 7, second, third), wanted)


@given(st.lists(st.text("19aå ", max_size=4)))
def test_each_name_gets_one_number(names):
    which, distinct = records.float_numbers(np.array(names, str))
    assert [distinct[number] for number in which] == names and len(distinct) == len(set(names))


def test_names_with_one_hash_are_told_apart(monkeypatch):
    monkeypatch.setattr(records, "mix", lambda state, *columns: state)
    which, distinct = records.float_numbers(np.array(["b", "a", "b"]))
    assert [distinct[number] for number in which] == ["b", "a", "b"]
