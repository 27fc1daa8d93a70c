import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import uniform_filter1d

from mne_ae_denoise._signal.windows import (
    Joiner,
    cut_blocks,
    cut_windows,
    overlap_add,
    resample,
    spread,
)


def noise(n_times):
    return np.random.default_rng(n_times).normal(size=(2, n_times))


@given(st.integers(1, 300), st.integers(1, 70), st.floats(0, 1))
def test_overlap_add_undoes_cutting(n_times, size, overlap):
    x, hop = noise(n_times), max(1, int(size * overlap))
    assert_allclose(overlap_add(cut_windows(x, size, hop), n_times, hop), x)


@given(st.integers(0, 9), st.integers(1, 400), st.integers(1, 60), st.integers(0, 9))
def test_streaming_in_place_equals_one_block(start, n_times, hop, context):
    def process(block):
        return [uniform_filter1d(block, 2 * context + 1), block > 0]

    x = noise(start + n_times)
    wanted, signs = process(x[:, start:])
    done = start
    for first, piece, (smooth, mask) in stream_blocks(
        lambda a, b: x[:, a:b].copy(), process, start, start + n_times, hop, context
    ):
        assert first == done
        done += piece.shape[-1]
        assert_array_equal(piece, x[:, first:done])
        assert_array_equal(mask, signs[:, first - start : done - start])
        x[:, first:done] = smooth
    assert_allclose(x[:, start:], wanted, atol=1e-12)


def test_blocks_that_disagree_are_cross_faded():
    levels = iter(range(99))
    pieces = stream_blocks(
        lambda a, b: np.zeros(b - a), lambda x: [x + next(levels)], 0, 500, 100, 20
    )
    out = np.concatenate([results[0] for *_, results in pieces])
    assert out[-1] == 4
    assert 0 <= np.diff(out).min() and np.diff(out).max() < 0.1


@given(st.integers(0, 99), st.integers(0, 99))
def test_spread(n, most):
    chosen = spread(n, most)
    assert len(set(chosen)) == min(n, most)
    assert set(chosen) <= set(range(n))


@pytest.mark.parametrize("sfreq", [50, 200, 300.307, 5000])
def test_resampling_there_and_back_has_no_delay(sfreq):
    x = np.sin(2 * np.pi * 5 * np.arange(round(4 * sfreq)) / sfreq)
    there = resample(x, sfreq, 200)
    assert len(there) == pytest.approx(800, rel=0.01)
    back = resample(there, sfreq, 200, back=True)
    middle = slice(len(x) // 8, len(x) - len(x) // 8)
    assert_allclose(back[middle], x[middle], atol=0.01)


def stream_blocks(read, process, start, stop, hop, context):
    join = Joiner(context)
    for block in cut_blocks(read, start, stop, hop, context):
        used = block.data[..., block.begin : block.finish]
        yield block.first + block.begin, used, join(block, process(block.data))
