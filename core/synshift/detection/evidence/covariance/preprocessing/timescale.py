"""How samples become rows, rows blocks, and blocks epochs."""

from dataclasses import dataclass

from synshift.arrays import Array, Floats
from synshift.checkpoint import Saved
from synshift.detection.blocks import BlockCutter
from synshift.detection.evidence.covariance.preprocessing import whitening
from synshift.detection.evidence.covariance.preprocessing.block import Block, is_simultaneous
from synshift.detection.evidence.covariance.preprocessing.differences import difference_block

# Faster recordings are averaged down to about this, since they add little but work.
_FINEST_RATE_HZ = 10_000.0
# Neighbouring second differences share a step, so from this rate on every other one is skipped:
# three quarters of the information for half of the work.
_SKIPPING_RATE_HZ = 7_500.0
# From the spread of synaptic delays to a membrane's time constant. The best bin lies on a plateau
# about this wide, so bins in between would gain a fifth at most.
_BINS_S = (0.0012, 0.0045, 0.016)
_EPOCH_S = 0.096
# Only instant synapses show in less than an epoch. A full rewiring of the paper's network shows
# once it fills 60% of two such blocks, which is within 25 ms wherever in a block it falls.
_BLOCK_S = 0.011
# Enough to scale a block by itself.
_FEWEST_ROWS = 24
# A learnt filter also fits each block's offset and population mean, and so needs more.
_FEWEST_LEARNT_ROWS = 32
# In the cortex model, patch clamp gave under 0.1 and imaging over 0.9.
_NOISY = 0.6


@dataclass(eq=False)
class Timescale(
    Saved, tag="covariance.timescale", fields="sample_rate_hz pool hop rows taps noise_to_signal"
):
    """Average `pool` samples, filter, and keep every `hop`-th value. A block has so many `rows`."""

    sample_rate_hz: float
    pool: int
    hop: int
    rows: int
    taps: Floats | None
    """The learnt filter, or None for second differences."""
    noise_to_signal: float = 1.0
    """The most measurement noise that the rows may hold, over the rest of their variance."""

    @property
    def block_samples(self) -> int:
        return self.rows * self.pool * self.hop

    @property
    def block_s(self) -> float:
        return self.block_samples / self.sample_rate_hz

    @property
    def blocks_per_epoch(self) -> int:
        """Even, so that an epoch has two equal halves."""
        return 2 * max(round(_EPOCH_S / self.block_s / 2), 1)

    @property
    def epoch_s(self) -> float:
        return self.blocks_per_epoch * self.block_s

    @property
    def is_noisy(self) -> bool:
        """Whether measurement noise rivals the signal, as in imaging."""
        return self.taps is not None and self.noise_to_signal > _NOISY

    def cutter(self) -> BlockCutter:
        order = 2 if self.taps is None else whitening.ORDER
        return BlockCutter(self.block_samples, lead=order * self.pool)

    def block(self, start: int, samples: Array) -> Block:
        """From what the cutter gives."""
        if self.taps is None:
            block = difference_block(start, samples, self.pool, self.hop)
        else:
            bins = whitening.bin_sums(samples, self.pool)
            block = whitening.whitened_block(start, bins, self.pool, self.taps)
        if block.artefact:
            # A row is made of its own samples and of the lead's worth before them.
            first, last = (row * self.pool * self.hop for row in block.artefact)
            reach = len(samples) - self.block_samples + self.pool * self.hop
            if not is_simultaneous(samples, slice(first, last + reach)):
                block.artefact = []
        return block


def fixed_timescale(sample_rate_hz: float) -> Timescale:
    """Second differences at the finest scale."""
    pool = max(round(sample_rate_hz / _FINEST_RATE_HZ), 1)
    hop = 2 if sample_rate_hz >= _SKIPPING_RATE_HZ else 1
    rows = round(_BLOCK_S * sample_rate_hz / (pool * hop))
    return Timescale(sample_rate_hz, pool, hop, max(rows, _FEWEST_ROWS), None)


def learning_timescales(sample_rate_hz: float) -> list[Timescale]:
    """Those whose filters are yet to be learnt, finest first."""
    pools = sorted({max(round(bin_s * sample_rate_hz), 1) for bin_s in _BINS_S})
    rows = [max(round(_EPOCH_S * sample_rate_hz / pool), _FEWEST_LEARNT_ROWS) for pool in pools]
    return [
        Timescale(sample_rate_hz, pool, 1, count, whitening.first_difference())
        for pool, count in zip(pools, rows, strict=True)
    ]
