"""Each fast piece against a slow, obvious version."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synshift.detection.blocks import BlockCutter
from synshift.detection.evidence.covariance.estimation.onset import _fit, _Pieces
from synshift.detection.evidence.covariance.inference.history import WINDOW_EPOCHS, History
from synshift.detection.evidence.covariance.inference.overlap import _allan_variance
from synshift.detection.evidence.covariance.patterns import pairs
from synshift.detection.evidence.covariance.patterns.modes import no_modes, with_modes_of
from synshift.detection.evidence.covariance.patterns.pattern import Pattern
from synshift.detection.evidence.covariance.patterns.spectrum import extremes
from synshift.detection.evidence.covariance.patterns.summary import Summary, summarise
from synshift.detection.evidence.covariance.preprocessing.conditioning import Fault, condition
from synshift.detection.evidence.covariance.preprocessing.timescale import Timescale, best_timescale
from synshift.detection.evidence.covariance.quality.duplicates import Duplicates, _own_parts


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
def test_conditioning_equals_the_formula(pool, hop):
    samples = np.random.default_rng(0).standard_t(3, size=(pool * (2 + 30 * hop), 40))
    block = condition(0, samples, pool, hop)

    rows = np.diff(samples.reshape(-1, pool, 40).sum(axis=1), 2, axis=0)[hop - 1 :: hop]
    size = np.minimum(np.abs(rows), 5 * np.abs(rows).mean(axis=0)).mean(axis=0)
    clipped = np.clip(rows, -5 * size, 5 * size)
    np.testing.assert_allclose(block.rows, clipped / np.linalg.norm(clipped, axis=0), atol=1e-6)
    np.testing.assert_allclose(block.level, np.log((clipped**2).sum(axis=0)), atol=1e-5)
    assert block.flawless


def test_conditioning_names_faults_and_keeps_them_out():
    samples = np.random.default_rng(0).normal(size=(42, 40))
    samples[:, 0], samples[:, 1], samples[:, 2], samples[:, 3] = np.nan, np.inf, 1e300, 7.0
    samples[::2, 2] = -1e300
    samples[5:, 4] = 9.0
    samples[20, 5] = np.nan
    samples[30:, 5:] += 1000
    block = condition(0, samples, 1, 1)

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
    (modes,) = with_modes_of([with_signals(200, strengths)], no_modes(200), 1.5)
    assert len(modes) == len(strengths)


@pytest.mark.parametrize("span", [1, 4, 25])
def test_the_allan_variance_equals_the_formula(span):
    values = np.random.default_rng(0).normal(size=50)
    means = np.convolve(values, np.ones(span) / span, "valid")
    expected = np.mean((means[span:] - means[:-span]) ** 2) / 2
    assert _allan_variance(values, span) == pytest.approx(expected)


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
    summary = summarise([condition(t, samples[t : t + 102], 1, 1) for t in range(0, 4000, 100)])
    pattern = Pattern(summary, summary.usable, no_modes(300))
    assert len(pattern.values) == 2
    assert pattern.energy == pytest.approx(150 * 0.6**2, rel=0.05)


def test_no_time_scale_is_chosen_while_the_leader_shows_no_pattern():
    def candidate(pool, energy, error):
        pattern = SimpleNamespace(energy=energy, energy_error=error, is_clear=energy > 6 * error)
        return SimpleNamespace(timescale=Timescale(10_000, pool, 1), pattern=lambda: pattern)

    assert best_timescale([candidate(1, 0, 0.05), candidate(16, 4, 0.6)]) is None
    assert best_timescale([candidate(1, 0, 0.02), candidate(16, 4, 0.3)]).pool == 16
    assert best_timescale([candidate(1, 7, 0.05), candidate(16, 7, 0.6)]).pool == 1


def test_the_history_loses_no_epoch_and_its_windows_are_the_latest():
    history, sizes = History(), set()
    for now in range(1, 200):
        epoch = Summary(now - 1, now, 1, [np.zeros((2, 28), np.float32)], np.ones(8), np.zeros(8))
        for window in history.add(epoch):
            epochs = WINDOW_EPOCHS[window.size]
            summary = window.summary
            assert (summary.start, summary.stop, summary.blocks) == (now - epochs, now, epochs)
            sizes.add(window.size)
        if history.reference is not None:
            learnt = history.reference.summary
            assert (learnt.start, learnt.blocks) == (0, learnt.stop)
            assert now - learnt.stop < WINDOW_EPOCHS[-1] + 8
    assert sizes == set(range(len(WINDOW_EPOCHS)))
