"""Find and measure the peaks in one block of a recording. Blocks do not depend on each other.

Each block is worked on in arrays of one fixed shape, however much of it has arrived, and no sample changes a
bit of any result that lies more than `after` before it. So every way of cutting a stream, or of sharing it
out, gives the same events.
"""

from dataclasses import dataclass, field

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lrao_pl.scanning.peaks import Block, Peak, Picker
from lrao_pl.scanning.refine import margin_for
from lrao_pl.scoring import baseline
from lrao_pl.scoring.filter import Stream
from lrao_pl.scoring.lag_test import LagTest
from lrao_pl.scoring.members import Member
from lrao_pl.theory.asymptotics import Array
from lrao_pl.theory.filters import power, power_of_two
from lrao_pl.theory.robust import level, limited

GAUGE = 1024
"""The samples over which the noise's level is gauged for the drift warning."""


@dataclass(frozen=True)
class Plan:
    """How blocks are scanned.

    Attributes:
        hop: The samples from one tested lag to the next.
        grain: The same for placing a peak.
        one_sided: Whether only a positive multiple of the template counts.
        threshold: The surprisal of one member at one lag that makes a hit.
        floor: The same from which a peak is measured and handed back.
        with_samples: Whether peaks carry their raw windows.
        size: The samples in a block; by default as many as make its surroundings cheap.
    """

    hop: int
    grain: int
    one_sided: bool
    threshold: float
    floor: float
    with_samples: bool = False
    size: int | None = None


@dataclass
class Findings:
    """What a stretch of lags held. Positions count from the recording's first sample.

    Attributes:
        last: One past the stretch's last lag.
        peaks: Those above the floor, in order of time.
        hits: (runs, 2) the extents of windows that passed the threshold.
        places: The position of every local maximum, and with them their `heights` as surprisals.
        tested: The lags that were tested.
        left_out: The samples in gaps, and those in dropouts.
        levels: For each `GAUGE` that ended in the stretch, its first sample and its level over the
            detector's.
    """

    last: int
    peaks: list[Peak] = field(default_factory=list)
    hits: NDArray = field(default_factory=lambda: np.zeros((0, 2), int))
    places: NDArray = field(default_factory=lambda: np.zeros(0, int))
    heights: Array = field(default_factory=lambda: np.zeros(0))
    tested: int = 0
    left_out: tuple[int, int] = (0, 0)
    levels: list[tuple[int, float]] = field(default_factory=list)


class BlockScanner:
    """Looks for the members in blocks, of which block k holds the lags from k·size on.

    Attributes:
        size: The lags in a block.
        before: The samples before a block that it needs.
        after: The samples after a lag that must have arrived before it can be judged.
        length: The samples of a block with its surroundings.
        reach: No window begins more than this before its lag.
    """

    def __init__(self, members: list[Member], plan: Plan) -> None:
        self._plan, self._model, self._centre = plan, members[0].model, members[0].kernel.centre
        self._test = test = LagTest(members, plan.hop, plan.one_sided)
        self._picker = picker = Picker(
            members, test, plan.grain, plan.one_sided, plan.floor, plan.with_samples
        )
        self._bars, self._block = picker.ratios(plan.threshold, trusted=True), _baseline_block(members)
        whitener = self._model.filter.whitener
        self._unsettled = 0 if whitener is None else whitener.order

        # A loud peak may move by the distance, and is then measured with its margins.
        moved = (picker.distance + 2) * test.cell
        self.reach = moved - int(picker.extents.min())
        window = max(member.model.target.window for member in members) if plan.with_samples else 0
        near = moved + max(window, max(test.extent) + max(map(margin_for, members)))
        (past, future), unit = self._model.filter.context(self._block), max(GAUGE, self._block or 0)
        self.before = _up(max(past, self._unsettled + max(test.before, near)), unit)
        self.after = future + max(test.after + (picker.distance + 1) * test.cell, near)
        usual = max(2**14, 2**17 // power_of_two(len(members) * self._model.target.channels))
        around = self.before + self.after
        self.size = _up(plan.size or max(usual, min(4 * around, 2**20), around // 2), unit)
        self.length = self.before + self.size + _up(self.after, unit)

    @torch.inference_mode()
    def __call__(self, raw: Tensor, first: int, last: int) -> Findings:
        """The findings at the lags from `first` to `last` of the recording, which lie in one block.

        `raw` (length, channels) begins `before` that block. It has NaN in gaps, and where nothing has
        arrived.
        """
        found, test, picker = self._model.filter, self._test, self._picker
        origin = first - first % self.size - self.before
        stream = found.stream(raw, self._block)
        stream.valid[: self._unsettled], stream.white[:, : self._unsettled] = False, 0
        scores = [found.scores(stream.white).mul_(stream.valid).div_(stream.gain)]
        if len(test.laws) > 1:
            scores.append(limited(stream.white, min(self._model.calibrated.stream.limit, 1e6)))
        # With a hop, the windows of the first member start on its multiples.
        offset = ((self._centre if test.hop > 1 else 0) - origin) % test.cell
        cells = test(scores, stream.valid, offset, picker.bars)
        lags = offset + test.cell * np.arange(len(cells.tested))
        new = (lags >= first - origin) & (lags < last - origin)

        maxima, rows = picker.maxima(cells)
        inside = (lags[maxima] >= self.before) & (lags[maxima] < last - origin)
        maxima, rows = maxima[inside], rows[inside]
        surprisals = picker.surprisals(cells, maxima)
        peaks = picker.peaks(
            Block(raw, origin, stream, torch.stack(scores), cells, lags),
            maxima,
            rows,
            surprisals,
            new[maxima],
        )
        heights = surprisals.max(0)
        heights[np.searchsorted(maxima, list(peaks))] = [peak.surprisal for peak in peaks.values()]

        streams, hits = np.nonzero((cells.ratio > np.take_along_axis(self._bars, cells.member, 1)) & new)
        extents = (
            origin
            + lags[hits, None]
            + picker.extents[cells.member[streams, hits]]
            + (0, test.cell - test.hop)
        )
        span = slice(first - origin, last - origin)
        missing = int((~stream.valid[span]).sum())
        gaps = int(raw[span, found.kept].isnan().any(1).sum()) if missing else 0
        return Findings(
            last,
            [peak for peak in peaks.values() if peak.surprisal >= self._plan.floor],
            joined(extents),
            origin + lags[maxima][new[maxima]],
            heights[new[maxima]],
            int((cells.tested & new).sum()) * test.cell // test.hop,
            (gaps, missing - gaps),
            self._levels(stream, origin, first, last),
        )

    def _levels(self, stream: Stream, origin: int, first: int, last: int) -> list[tuple[int, float]]:
        span = slice(first - first % GAUGE - origin, last - last % GAUGE - origin)
        converter = self._model.filter.converter
        # Samples that mostly sit on the rails keep no trace of the level.
        if span.start == span.stop or (converter is not None and converter.shares.sum(0).max() > 0.5):
            return []
        # A few pairs of neighbours a gauge are enough.
        pairs = stream.white[:, span].unflatten(1, (-1, GAUGE // 16, 16))[..., :2]
        gains = stream.gain.expand(-1, len(stream.valid))[:, span][:, GAUGE // 2 :: GAUGE, None]
        levels = (
            level((pairs.diff()[..., 0] * gains).transpose(0, 1).flatten(1))[:, 0]
            / self._model.filter.roughness
        )
        whole = stream.valid[span].view(-1, GAUGE).sum(1) > 0.9 * GAUGE
        return [
            (origin + span.start + GAUGE * at, float(levels[at])) for at in whole.nonzero()[:, 0].tolist()
        ]


def joined(extents: NDArray) -> NDArray:
    """Extents (count, 2) in order of time, with those that overlap or touch as one."""
    if not len(extents):
        return extents
    starts, ends = extents[np.argsort(extents[:, 0], kind="stable")].T
    ends = np.maximum.accumulate(ends)
    breaks = np.flatnonzero(starts[1:] > ends[:-1])
    return np.column_stack([starts[np.append(0, breaks + 1)], ends[np.append(breaks, -1)]])


def _baseline_block(members: list[Member]) -> int | None:
    """The shortest blocks whose baseline leaves the signals alone, or None if one is mostly a constant."""
    if any(member.model.target.is_constant for member in members):
        return None
    block = baseline.BLOCK
    for member in members:
        basis = member.kernel.basis
        # A kernel much shorter than the baseline's span is an outlier to its median, whatever its spectrum.
        while basis.shape[2] > 2 * block:
            size = power_of_two(max(basis.shape[2], 32 * block))
            slow = torch.fft.fftfreq(size).abs() < 1 / (2 * baseline.REACH * block)
            if power(torch.fft.fft(basis, size, norm="ortho")[..., slow]).sum((1, 2)).max() < 0.05:
                break
            block *= 2
    return block


def _up(count: int, unit: int) -> int:
    return -(-count // unit) * unit
