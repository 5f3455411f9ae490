"""The ground that the kernels stand on: vectors against NumPy, and Numba's shortcuts against plain Numba."""

import numba
import numpy as np
import pytest

from musisep_nb import _kernels
from musisep_nb._kernels import lanes
from musisep_nb.spectrograms import Peaks

pytestmark = pytest.mark.filterwarnings("error")


def test_vectors_compare_as_arrays_do():
    @numba.njit
    def compare(a, b, out):
        left, right = lanes.load(a, 0), lanes.load(b, 0)
        lanes.store(out, 0, lanes.maximum(left, right))
        bits = lanes.above(left, right)
        return lanes.highest(left), bits, lanes.first_lane(bits)

    out = lanes.aligned_zeros(24)
    assert out.ctypes.data % 64 == 0
    for a, b in np.random.default_rng(0).integers(-9, 9, (50, 2, 24)).astype("f4"):
        greater = np.flatnonzero(a > b)
        assert compare(a, b, out) == (a.max(), np.sum(2**greater), greater[0])
        np.testing.assert_array_equal(out, np.maximum(a, b))


def test_a_peak_at_the_end_of_a_row_stays_out_of_the_next():
    centres, bins = np.array([[29.0], [0.5], [15.0]]), np.arange(30)
    drawn = Peaks(np.ones((3, 1)), centres, np.full((3, 1), 2.5)).spectrum(30)
    np.testing.assert_allclose(drawn, np.exp(-0.5 * ((bins - centres) / 2.5) ** 2), atol=2e-5)


def allocate(n, like):
    filled = np.empty((n, 2), dtype=np.int16)
    filled[:] = 7
    return np.zeros(n), np.zeros((2, n, 3), like.dtype), np.zeros(like.shape, np.bool_), filled


@pytest.mark.parametrize("shortcuts", {False, _kernels._TAKE_SHORTCUTS})
def test_a_kernel_allocates_as_numpy_does(shortcuts, monkeypatch, tmp_path):
    monkeypatch.setattr(_kernels, "_TAKE_SHORTCUTS", shortcuts)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    like = np.ones((4, 5), "f4")
    for compiled, hits in (_kernels._cached(allocate), 0), (_kernels._cached(allocate), 1):
        for ours, theirs in zip(compiled(3, like), allocate(3, like), strict=True):
            np.testing.assert_array_equal(ours, theirs, strict=True)
        assert sum(compiled.stats.cache_hits.values()) == hits
    with pytest.raises(ValueError, match="negative"):
        compiled(-1, like)
