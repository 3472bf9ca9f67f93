import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from synshift.formats.rows import Scratch, end_to_end, side_by_side, transposed

MATRIX = np.arange(60, dtype=">i4").reshape(12, 5)
bounds = st.integers(0, 14)


@given(bounds, bounds, st.lists(st.integers(0, 12), max_size=4))
def test_lazy_arrays_slice_as_numpy_does(start, stop, cuts):
    scratch = Scratch()
    for lazy in (
        scratch.keep(MATRIX),
        transposed(scratch.keep(MATRIX.T)),
        end_to_end([scratch.keep(part) for part in np.split(MATRIX, sorted(cuts))]),
        side_by_side([MATRIX[:, 0], MATRIX[:, 1:]]),
    ):
        assert lazy.shape == MATRIX.shape
        np.testing.assert_array_equal(lazy[start:stop], MATRIX[start:stop])
