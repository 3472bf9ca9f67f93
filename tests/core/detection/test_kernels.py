"""Each fast piece against a slow, obvious version."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from synshift.detection.blocks import BlockCutter
from synshift.detection.evidence.covariance.estimation.onset import _fit, _Pieces
from synshift.detection.evidence.covariance.inference.windows import WINDOW_EPOCHS, SegmentHistory
from synshift.detection.evidence.covariance.patterns import pairs
from synshift.detection.evidence.covariance.patterns.modes import with_modes_of
from synshift.detection.evidence.covariance.patterns.pattern import Exclusions, Pattern
from synshift.detection.evidence.covariance.patterns.spectrum import extremes
from synshift.detection.evidence.covariance.patterns.summary import Summary, summarise
from synshift.detection.evidence.covariance.preprocessing import whitening
from synshift.detection.evidence.covariance.preprocessing.block import Fault, is_simultaneous
from synshift.detection.evidence.covariance.preprocessing.differences import difference_block
from synshift.detection.evidence.covariance.quality.duplicates import Duplicates, _own_parts
from synshift.detection.statistics.overlap import OverlapSeries


def packed(matrix):
    return matrix[np.tril_indices(len(matrix), -1)].astype(np.float32)


def hollow(rng, size):
    lower = np.tril(rng.normal(size=(size, size)), -1)
    return lower + lower.T


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 25)), max_size=12), st.integers(1, 9))
def test_the_cutter_gives_every_block_that_no_gap_touches(steps, length):
    cutter, seen, blocks, start = BlockCutter(length, lead=2), set(), [], 0
    for gap, count in steps:
        start += gap if gap > 1 else 0
        samples = np.arange(start, start + count)[:, None]
        blocks += [(first, rows[:, 0].tolist()) for first, rows in cutter.cut(start, samples)]
        seen.update(range(start, start + count))
        samples[:] = -1  # A sender may reuse its buffer.
        start += count
    spans = {first: range(first - 2, first + length) for first in range(0, start, length)}
    assert blocks == [(first, list(span)) for first, span in spans.items() if seen.issuperset(span)]


def test_the_cutter_rounds_nothing_when_the_number_type_changes():
    cutter, blocks = BlockCutter(4, lead=2), []
    parts = [np.int16([1, 2, 3]), np.float64([0.1, 0.2]), np.int8([4, 5, 6])]
    for start, part in zip([0, 3, 5], parts, strict=True):
        blocks += [rows[:, 0].tolist() for _, rows in cutter.cut(start, part[:, None])]
    assert blocks == [[3, 0.1, 0.2, 4, 5, 6]]


@pytest.mark.parametrize(("pool", "hop"), [(1, 1), (1, 2), (3, 2)])
def test_second_differences_equal_the_formula(pool, hop):
    samples = np.random.default_rng(0).standard_t(3, size=(pool * (2 + 30 * hop), 40))
    block = difference_block(0, samples, pool, hop)

    rows = np.diff(samples.reshape(-1, pool, 40).sum(axis=1), 2, axis=0)[hop - 1 :: hop]
    size = np.minimum(np.abs(rows), 5 * np.abs(rows).mean(axis=0)).mean(axis=0)
    clipped = np.clip(rows, -5 * size, 5 * size)
    np.testing.assert_allclose(block.rows, clipped / np.linalg.norm(clipped, axis=0), atol=1e-6)
    np.testing.assert_allclose(block.level, np.log((clipped**2).sum(axis=0)), atol=1e-5)
    assert block.flawless


def test_second_differences_name_faults_and_keep_them_out():
    samples = np.random.default_rng(0).normal(size=(42, 40))
    samples[:, 0], samples[:, 1], samples[:, 2], samples[:, 3] = np.nan, np.inf, 1e300, 7.0
    samples[::2, 2] = -1e300
    samples[5:, 4] = 9.0
    samples[20, 5] = np.nan
    samples[30:, 5:] += 1000
    block = difference_block(0, samples, 1, 1)

    faults = [Fault.MISSING] * 3 + [Fault.FLAT, Fault.SATURATED, Fault.OK]
    assert block.faults[:6].tolist() == faults
    assert block.holes[5] == 3
    assert block.artefact == [28, 29]
    assert np.isfinite(block.rows).all()
    assert not block.rows[:, :5].any()
    assert not block.rows[28:30].any()


def test_products_of_packed_pairs():
    rng = np.random.default_rng(0)
    a, b, out = hollow(rng, 37), hollow(rng, 37), np.empty(37, np.float32)
    pairs.row_products(packed(a), packed(b), out)
    np.testing.assert_allclose(out, (a * b).sum(axis=1), atol=1e-4)
    overlap = pairs.overlap(a.astype(np.float32), packed(b))
    assert overlap == pytest.approx((a * b).sum() / 2, abs=1e-3)
    np.testing.assert_allclose(pairs.unpack(packed(a)), a, atol=1e-6)
    pairs.multiply(packed(a), b[0].astype(np.float32), out)
    np.testing.assert_allclose(out, a @ b[0], atol=1e-4)


def with_signals(size, strengths):
    """Noise whose spectrum ends at -1 and 1, and one signal on all channels for each strength."""
    rng = np.random.default_rng(size)
    loadings = np.linalg.qr(rng.normal(size=(size, len(strengths))))[0]
    matrix = hollow(rng, size) / (2 * np.sqrt(size)) + loadings * strengths @ loadings.T
    matrix[3], matrix[:, 3] = 0, 0  # an unused channel
    return packed(matrix)


@pytest.mark.parametrize("size", [12, 41, 256])
@pytest.mark.parametrize("strengths", [[3], [4, 4, -4], [500, -9, 8, 7, -6, 5, 4, 3]])
def test_the_ends_of_the_spectrum_are_those_of_a_full_decomposition(size, strengths):
    values = with_signals(size, strengths)
    found, expected = extremes(values), np.linalg.eigh(pairs.unpack(values).astype(float))
    ours, theirs = (np.argsort(-abs(s[0]))[: len(strengths)] for s in (found, expected))
    np.testing.assert_allclose(found[0][ours], expected[0][theirs], rtol=1e-3)
    np.testing.assert_allclose(abs(np.diag(found[1][ours] @ expected[1][:, theirs])), 1, atol=1e-3)


@pytest.mark.parametrize("strengths", [[], [3], [4, 4, -4]])
def test_each_common_signal_is_a_mode_and_noise_is_none(strengths):
    (modes,) = with_modes_of([with_signals(200, strengths)], Exclusions.none(200), 1.5).modes
    assert len(modes) == len(strengths)


def test_the_fit_of_a_step_equals_the_formula():
    rng = np.random.default_rng(0)
    start, length = 2**40 + rng.integers(0, 100, 30), rng.integers(1, 50, 30)
    pieces = _Pieces(start, start + length, rng.random(30), rng.normal(size=30))
    onsets = 2**40 + np.arange(-5, 160)
    step = np.clip((pieces.stop - onsets[:, None]) / length, 0, 1)
    expected = [step @ (pieces.blocks * pieces.progress), step**2 @ pieces.blocks]
    np.testing.assert_allclose(_fit(pieces, onsets), expected, atol=1e-12)


def test_the_own_parts_of_channels_equal_the_formula():
    rows = np.random.default_rng(0).normal(size=(30, 20)) + np.arange(20)
    rows[:, 0] = 0
    own = rows[:, 1:] - rows[:, 1:].mean(axis=0)
    own -= own.mean(axis=1, keepdims=True)
    found = _own_parts(rows.astype(np.float32))
    np.testing.assert_allclose(found[:, 1:], own / np.linalg.norm(own, axis=0), atol=1e-5)
    assert not found[:, 0].any()


def test_both_ends_of_a_copy_are_named_when_it_begins_and_when_it_ends():
    apart = np.random.default_rng(0).normal(size=(100, 300)).astype(np.float32)
    copied, duplicates = apart.copy(), Duplicates(300)
    copied[:, [7, 290]], copied[:, 291] = apart[:, [2]], apart[:, 200]
    named = [np.flatnonzero(duplicates.check(r)).tolist() for r in (apart, copied, copied, apart)]
    assert named == [[], [2, 7, 200, 290, 291], [], [2, 7, 200, 290, 291]]


def test_removing_a_mode_is_least_squares():
    rng = np.random.default_rng(0)
    kept = np.arange(20) != 4
    matrix, mode = hollow(rng, 20) * np.outer(kept, kept), rng.uniform(0.5, 1.5, 20)
    values = packed(matrix)
    pairs.remove_mode(values, mode.astype(np.float32), kept)

    effects = [np.outer(mode * kept, unit) for unit in np.eye(20)[kept]]
    design = np.array([packed(effect + effect.T) for effect in effects]).T
    expected = packed(matrix) - design @ np.linalg.lstsq(design, packed(matrix))[0]
    np.testing.assert_allclose(values, expected, atol=1e-4)


def test_a_patterns_energy_is_free_of_noise_in_every_group():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(4002, 300))
    partners = np.arange(0, 300, 2)
    samples[:, partners + 1] = 0.6 * samples[:, partners] + 0.8 * samples[:, partners + 1]
    summary = summarise(
        [difference_block(t, samples[t : t + 102], 1, 1) for t in range(0, 4000, 100)]
    )
    pattern = Pattern(summary, summary.usable, Exclusions.none(300))
    assert len(pattern.values) == 2
    assert pattern.energy == pytest.approx(150 * 0.6**2, rel=0.05)


TAPS = np.array([1.0, -1.2, 0.1, 0.2])


def test_whitening_equals_the_formula():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(3 * 44, 20)) + rng.normal(size=(3 * 44, 1)) - 60
    samples[60, 4] += 80
    block = whitening.whitened_block(0, whitening.bin_sums(samples, 3), 3, TAPS)

    rows = lfilter(TAPS, 1, samples.reshape(-1, 3, 20).sum(axis=1), axis=0)[3:]
    rows -= np.median(rows, axis=0)
    kept = abs(rows) < 7 * np.sort(abs(rows), axis=0)[21]
    rows = np.ma.array(rows, mask=~kept)
    rows = (rows - rows.mean(axis=0)).filled(0)
    mean = (rows / np.linalg.norm(rows, axis=0)).mean(axis=1, keepdims=True) * kept
    own = rows - mean * (mean * rows).sum(axis=0) / (mean * mean).sum(axis=0)
    squares = (own**2).sum(axis=0)
    assert not kept[17:19, 4].any()
    np.testing.assert_allclose(block.rows, own / np.sqrt(squares), atol=1e-5)
    np.testing.assert_allclose(block.level, np.log(squares), atol=1e-4)
    assert block.synchrony == pytest.approx(1 - (squares / (rows**2).sum(axis=0)).mean(), abs=1e-5)


def test_whitening_names_faults_and_keeps_them_out():
    bins = np.random.default_rng(0).normal(size=(43, 40))
    bins[:, 0], bins[:, 1], bins[:, 2], bins[:, 3] = np.nan, np.inf, 1e300, 7.0
    bins[5:, 4] = 9.0
    bins[20, 5] = np.nan
    bins[30, 5:] += 1000
    block = whitening.whitened_block(0, bins, 1, TAPS)

    faults = [Fault.MISSING] * 3 + [Fault.FLAT, Fault.SATURATED, Fault.OK]
    assert block.faults[:6].tolist() == faults
    assert block.artefact == [27, 30]
    assert np.isfinite(block.rows).all()
    assert not block.rows[:, :5].any()
    assert np.isfinite(whitening.lagged_products(bins, block)).all()


@pytest.mark.parametrize(("noise", "least", "most"), [(0, 0, 0.6), (3, 1, 3)])
def test_the_learnt_filter_follows_the_membrane_and_bounds_the_noise(noise, least, most):
    rng = np.random.default_rng(0)
    bins = lfilter([1], [1, -0.9], rng.normal(size=(403, 30)), axis=0)
    bins += rng.normal(0, noise, bins.shape)
    bins[::50] += 80 * (rng.random((9, 30)) < 0.3)
    block = whitening.whitened_block(0, bins, 1, whitening.first_difference())
    taps, noise_to_signal = whitening.fitted_filter(whitening.lagged_products(bins, block))
    assert taps[1:].sum() == pytest.approx(-0.42 if noise else -0.8, abs=0.12)
    assert least <= noise_to_signal <= most


@pytest.mark.parametrize(("spread", "expected"), [(1, True), (30, False)])
def test_an_artefact_is_simultaneous_and_a_burst_is_not(spread, expected):
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(60, 50))
    samples[10 + rng.integers(spread, size=50), np.arange(50)] += rng.uniform(40, 90, 50)
    assert is_simultaneous(samples, slice(5, 45)) == expected


def test_a_loss_of_overlap_equals_the_formula_whatever_was_rescaled_or_let_go():
    rng = np.random.default_rng(0)
    overlaps = np.concatenate([rng.normal(10, 3, 2990), rng.normal(2, 3, 10)])
    series = OverlapSeries()
    for overlap in overlaps[:2900]:
        series.append(overlap / 2, 4.0, 0.0, 0.1)
        series.keep(50)
    series.rescale(2.0)
    for k, overlap in enumerate(overlaps[2900:]):
        series.append(overlap, 1.0, 0.2 * (k >= 90), 0.1)

    share, variance = np.exp(-0.2), overlaps[-522:-10].var()
    baseline, loss = overlaps[-138:-10], series.surest_loss(np.array([10]), 1.0, tolerant=True)
    expected = share * baseline.mean()
    error = np.sqrt(variance * (1 / 10 + (0.85 * share) ** 2 / len(baseline))) / expected
    assert loss == pytest.approx((10, 1 - overlaps[-10:].mean() / expected, error, 640, share))
    assert series.step(12) == pytest.approx(10, abs=1)


@pytest.mark.parametrize("lookback", [0, 300])
def test_the_history_loses_no_epoch_and_its_windows_are_the_latest(lookback):
    history, sizes = SegmentHistory(), set()
    for now in range(1, 700):
        epoch = Summary(now - 1, now, 1, [np.zeros((2, 28), np.float32)], *np.ones((3, 8)))
        for window in history.add(epoch):
            length, summary = WINDOW_EPOCHS[window.size], window.summary
            assert (summary.start, summary.stop, summary.blocks) == (now - length, now, length)
            sizes.add(window.size)
        if now % 8 == 0:
            history.retire(lookback, is_noisy=False)
    reference, window = history.split(max(lookback, 86))
    assert (reference.summary.start, reference.summary.blocks) == (0, reference.summary.stop)
    assert window.start - 8 <= reference.summary.stop <= window.start
    assert max(lookback, 86) / 2 <= window.blocks == now - window.start <= max(lookback, 86)
    assert len(history.buckets) < 25
    assert sizes == set(range(2, len(WINDOW_EPOCHS)))
