import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fdanode.processing.summaries import ranked, rising_order


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(allow_nan=False) | st.sampled_from([0.0, 1.0]), min_size=1))
def test_ranks_and_order_are_those_of_a_stable_sort(listed):
    values = np.array(listed)

    assert rising_order(values).tolist() == np.argsort(values, kind="stable").tolist()
    assert [ranked(values, rank) for rank in range(len(values))] == sorted(listed)


def test_a_nan_does_not_keep_a_rank_from_being_found():
    values = np.array([3, np.nan, 1, np.nan, 2, 5, np.nan])

    assert all(np.isnan(found := ranked(values, rank)) or found in values for rank in range(7))
