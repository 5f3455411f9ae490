"""What the kernels stand on: vectors against NumPy, the cache on a bad disk, and plain Python."""

import errno
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np
import pytest
import soxr

import musisep_nb as ms
from musisep_nb import _kernels
from musisep_nb._kernels import lanes
from musisep_nb.spectrograms import Peaks

pytestmark = pytest.mark.filterwarnings("error", "ignore:the recording sounds like")


def test_vectors_compare_as_arrays_do():
    @numba.njit
    def compare(a, b, out):
        left, right = lanes.load(a, 0), lanes.load(b, 0)
        lanes.store(out, 0, lanes.maximum(left, right))
        bits = lanes.above(left, right)
        return bits, lanes.first_lane(bits)

    out = lanes.aligned_zeros(24)
    assert out.ctypes.data % 64 == 0
    for a, b in np.random.default_rng(0).integers(-9, 9, (50, 2, 24)).astype("f4"):
        greater = np.flatnonzero(a > b)
        assert compare(a, b, out) == (np.sum(2**greater), greater[0])
        np.testing.assert_array_equal(out, np.maximum(a, b))


def test_a_peak_at_the_end_of_a_row_stays_out_of_the_next():
    centres, bins = np.array([[29.0], [0.5], [15.0]]), np.arange(30)
    drawn = Peaks(np.ones((3, 1)), centres, np.full((3, 1), 2.5)).spectrum(30)
    np.testing.assert_allclose(drawn, np.exp(-0.5 * ((bins - centres) / 2.5) ** 2), atol=2e-5)


@pytest.fixture
def new_process(monkeypatch, tmp_path):
    """Call a kernel as a new process would, cached in `tmp_path`; say whether it was loaded."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def call(x=3):
        def square(x):
            return x * x

        compiled = _kernels.kernel(square)
        assert compiled(x) == x * x
        return bool(compiled.stats.cache_hits)

    return call


def in_the_machine_code(data):
    """Damage that leaves a valid pickle, as a block lost in a power cut does."""
    start = max(data.find(b"ELF"), 0) + 200
    return data[:start] + bytes(400) + data[start + 400 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-20]),
        ("nbi", lambda data: b"no pickle"),
        ("nbc", lambda data: data[: len(data) // 2]),
        ("nbc", lambda data: data[::-1]),
        ("nbc", in_the_machine_code),
    ],
)
def test_a_damaged_cache_is_compiled_again_and_mended(new_process, tmp_path, suffix, damage):
    assert not new_process()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [new_process(), new_process()] == [False, True]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_full_disk_only_costs_the_compilation(new_process, tmp_path, monkeypatch, suffix):
    def full(path, mode):
        if "w" in mode and f".{suffix}" in path:
            raise OSError(errno.ENOSPC, "No space left on device")
        return Path(path).open(mode)

    new_process(3)
    next(
        tmp_path.rglob("*.nbi")
    ).unlink()  # its code stays, and must not be taken for that of a float
    with monkeypatch.context() as patch:
        patch.setattr("numba.core.caching.open", full, raising=False)
        assert [new_process(1.5), new_process(1.5)] == [False, False]
    assert [new_process(1.5), new_process(1.5)] == [False, True]


def test_a_numba_without_the_undocumented_names_still_keeps_its_kernels(new_process, monkeypatch):
    monkeypatch.setitem(sys.modules, "musisep_nb._kernels.cache", None)
    assert [new_process(), new_process()] == [False, True]


def test_kernels_run_without_any_folder(new_process, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(tempfile, "TemporaryFile", read_only)  # how Numba tries a folder
    monkeypatch.setattr(tempfile, "mkdtemp", read_only)
    assert [new_process(), new_process()] == [False, False]


@pytest.mark.parametrize(
    ("example", "options"),
    [
        ("recorder-violin", {"method": "paper", "n_seeds": 1, "n_steps": 10}),
        ("clarinet-piano", {"accompaniment": True}),
    ],
)
def test_without_the_compiler_the_stems_are_the_same(example, options, tmp_path):
    duet, path = ms.load_example(example), tmp_path / "audio.npy"
    y = soxr.resample(duet.mixture, duet.sr, 8000)[8000:10000]
    np.save(path, y)
    code = f"""
import numba, numpy as np, musisep_nb as ms
assert numba.config.DISABLE_JIT
np.save({str(path)!r}, ms.separate(np.load({str(path)!r}), 8000, hop=2048, **{options}).stems)
"""
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True
    )
    stems = ms.separate(y, 8000, hop=2048, **options).stems
    assert stems.std(axis=1).min() > 0.05 * y.std()
    # Mostly 1e-7, but rounding can decide whether a fit takes one more step.
    assert np.linalg.norm(np.load(path) - stems) < 1e-3 * np.linalg.norm(stems)
