"""Pick the peaks among a block's lags, and give each its final surprisal."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lrao_pl.scanning.refine import Refiner, faint_ratio, gather
from lrao_pl.scoring.filter import Stream
from lrao_pl.scoring.lag_test import Cells, LagTest
from lrao_pl.scoring.members import Member
from lrao_pl.theory.asymptotics import Array
from lrao_pl.theory.filters import power
from lrao_pl.theory.robust import limited

_LOUD = 14.0  # From this surprisal on, the score tests may understate a peak, and misplace it.
_TOWERING = 12.0  # So they may where most whitened samples are larger than this.
# They understate a short pulse too, so it is measured from a share of the floor's ratio. Measuring is slow,
# so that share is small only where peaks as high as that are rare.
_DOUBT, _RARE = (0.65, 1.0), 9.0
_LIMITER = 0.85  # The limiter's say in which of two lags is the peak, against the network's.
# Real noise gives the limiter a heavy tail. It is there for loud signals that fit the template badly, so only
# this share of its surprisal counts, which leaves it next to none of the false alarms.
_TRUST = (1.0, 0.45)
_SECOND = 0.88  # The same for the score test of a peak that has a likelihood ratio.
_BATCH = 10_000  # The numbers that are measured at a time. Batches of one shape keep every bit the same.


@dataclass(frozen=True)
class Peak:
    """A lag that beats all that overlap it.

    Attributes:
        start: The position in the recording of its window's first sample.
        member: Which template it is of.
        surprisal: −ln p of that template at that lag, taken alone.
        snr: Its amplitude over its standard error.
        theta: (l,) in raw units.
        samples: Its raw window (N, channels), if the scan asks for it.
    """

    start: int
    member: int
    surprisal: float
    snr: float
    theta: NDArray
    samples: NDArray | None


@dataclass(frozen=True)
class Block:
    """What the peaks of one block are measured in.

    Attributes:
        raw: Its samples (n, channels) with their surroundings.
        origin: The position of the first of those in the recording.
        stream: The same, whitened.
        scores: The streams of scores (streams, channels, n).
        cells: The outcome of the score tests.
        lags: (cells,) each one's first lag, counted from `origin`.
    """

    raw: Tensor
    origin: int
    stream: Stream
    scores: Tensor
    cells: Cells
    lags: NDArray


class Picker:
    """Finds and measures the peaks from the surprisal `floor` on, to within `grain` samples.

    Attributes:
        bars: (streams, members), the ratios that members are compared by.
        extents: (members, 2), where each one's window begins and ends, counted from its lag.
        distance: The cells on each side that a peak must beat.
    """

    def __init__(
        self,
        members: list[Member],
        test: LagTest,
        grain: int,
        one_sided: bool,
        floor: float,
        with_samples: bool,
    ) -> None:
        self._members, self._test, self._floor = members, test, floor
        self._one_sided, self._with_samples = one_sided, with_samples
        self._refiner = cache(lambda index: Refiner(members[index]))
        # The paper's network sees coloured noise, in which a signal cannot be fitted sample by sample.
        refines = len(test.laws) > 1
        self._faint = np.array([faint_ratio(member.kernel) if refines else math.inf for member in members])
        # A one-sided test spends all its false alarms on one sign.
        self._bonus = math.log(2) if one_sided else 0.0
        self._trust = np.array(_TRUST[: len(test.laws)])
        self.bars = self.ratios(min(floor, _LOUD), trusted=True)
        self._doubt = float(np.clip(np.mean(self.ratios(_RARE, trusted=True) / self.bars), *_DOUBT))
        self.extents = np.array([np.subtract(member.extent, member.kernel.centre) for member in members])
        self.distance = max(1, int(np.diff(self.extents).min()) // test.cell)
        steps = np.arange(0, test.cell, grain)
        self._steps = steps if grain == test.hop else steps - test.hop // 2

    def ratios(self, surprisal: float, trusted: bool = False) -> NDArray:
        """The ratios (streams, members) that count as this surprisal, or would if all were `trusted`."""
        levels = np.maximum(surprisal / np.where(trusted, 1, self._trust) - self._bonus, 1e-3)
        pairs = zip(self._test.laws, levels, strict=True)
        return np.array([[laws[index].ratio(level) for index in range(len(laws))] for laws, level in pairs])

    def maxima(self, cells: Cells) -> tuple[NDArray, NDArray]:
        """The cells that beat all within `distance`, and the stream of scores by which each does."""
        heights = cells.excess * np.array([1, _LIMITER], np.float32)[: len(cells.excess), None]
        heights[1:] *= cells.ratio[1:] > self._faint[cells.member[1:]]
        height = heights.max(0)
        found = np.flatnonzero((height > 0) & (height == _running_max(height, self.distance)))
        return found, heights[:, found].argmax(0)

    def surprisals(self, cells: Cells, chosen: NDArray) -> Array:
        """(streams, chosen), of each score test in these cells, as far as it counts."""
        found = np.empty((len(cells.ratio), len(chosen)))
        for row, laws in enumerate(self._test.laws):
            members, ratios = cells.member[row, chosen], cells.ratio[row, chosen]
            for member in np.unique(members).tolist():
                found[row, members == member] = laws[member](ratios[members == member].astype(float))
        return (found + self._bonus) * self._trust[:, None]

    def peaks(
        self, block: Block, chosen: NDArray, rows: NDArray, surprisals: Array, new: NDArray
    ) -> dict[int, Peak]:
        """By cell, the peaks among these maxima that reach the floor. Only the `new` ones are wanted."""
        cells, weak, found = block.cells, surprisals.max(0), {}
        members = cells.member[rows, chosen]
        strong = (cells.ratio[:, chosen] > self._faint[cells.member[:, chosen]]).any(0)
        loud = strong & ((surprisals / self._trust[:, None]).max(0) > _LOUD)
        towering = strong.copy()
        towering[strong] = self._towering(block, chosen[strong], members[strong])
        strong &= loud | towering | (cells.excess[:, chosen].max(0) > self._doubt)
        # A tone has no sharp best lag to be moved to, and may give a peak in every window.
        loud = towering if len(self._members) == 1 and self._members[0].kernel.steady else loud | towering
        for index in np.flatnonzero(loud & new).tolist():
            member, lag, stream = self._placed(block, int(block.lags[chosen[index]]), members[index])
            lags = self._exact(stream[None], member, -1, np.array([lag]), np.zeros(1, int))
            (found[chosen[index]],) = self._measured(
                block, member, lags, chosen[[index]], surprisals[:, [index]], True
            )
        for fully, kind in ((True, strong & ~loud), (False, ~strong & ~loud & (weak >= self._floor))):
            for member in np.unique(members[kind & new]).tolist():
                own, size = np.flatnonzero(kind & (members == member)), self._slots(member)
                for batch in (
                    own[at : at + size] for at in range(0, len(own), size) if new[own[at : at + size]].any()
                ):
                    slots = np.resize(batch, size)
                    lags = self._exact(block.scores, member, 0, block.lags[chosen[slots]], rows[slots])
                    measured = self._measured(block, member, lags, chosen[slots], surprisals[:, slots], fully)
                    found |= {
                        chosen[index]: peak
                        for index, peak in zip(batch, measured, strict=False)
                        if new[index]
                    }
        return dict(sorted(found.items()))

    def _towering(self, block: Block, chosen: NDArray, members: NDArray) -> NDArray:
        """Whether these cells lie in something so loud that it shuts the network and fills the limiter."""
        widths = np.array([self._members[member].kernel.width for member in members.tolist()])
        places = block.lags[chosen, None] + np.outer(widths, np.linspace(-0.5, 0.5, 15)).astype(int)
        return np.median(np.abs(block.stream.white.numpy()[:, places]).max(0), 1) > _TOWERING

    def _slots(self, member: int) -> int:
        """The peaks in a batch. Those of several members are too scattered to fill one."""
        if len(self._members) > 1:
            return 1
        kernel, margin = self._members[member].kernel, self._refiner(member).margin
        return max(1, _BATCH // (kernel.taps.shape[2] * max(256, kernel.length + 2 * margin)))

    def _placed(self, block: Block, lag: int, member: int) -> tuple[int, int, Tensor]:
        """The member and the cell's lag that fit a loud peak best, and the stream that says so.

        Its limiter is raised to the peak's own height: it keeps the signal's shape, and still stops a spike.
        """
        white, cell, (before, after) = block.stream.white, self._test.cell, self._test.extent
        first, best = lag - self.distance * cell, lag
        # The first look may be from a tail, whose height is too low a limit.
        for _ in range(2):
            half, seen = round(self._members[member].kernel.width / 2), best
            core = white[:, seen - half : seen + half + 1].abs().flatten()
            stream = limited(white, max(2.5, 1.5 * float(core.kthvalue(math.ceil(0.9 * len(core))).values)))
            excerpt = stream[:, first - before : lag + (self.distance + 1) * cell + after]
            member, index = self._test.loudest(excerpt, before, 2 * self.distance + 1)
            if abs((best := first + index * cell) - seen) <= half / 2:
                break
        return member, best, stream

    def _exact(self, streams: Tensor, member: int, taps: int, lags: NDArray, rows: NDArray) -> NDArray:
        """The best lag in each of these cells, by its row of streams (rows, channels, n)."""
        kernel = self._members[member].kernel
        tried = lags[:, None] + self._steps
        excerpts = streams.unfold(2, kernel.length, 1)[rows[:, None], :, tried - kernel.centre + kernel.first]
        weighted = kernel.taps[taps] * kernel.gains[taps].sqrt().float()[:, None, None]
        along = excerpts.flatten(2) @ weighted.flatten(1).mH
        energies = along[..., 0] if self._one_sided else power(along).sum(2)
        return tried[np.arange(len(lags)), energies.argmax(1).numpy()]

    def _measured(
        self, block: Block, index: int, lags: NDArray, chosen: NDArray, surprisals: Array, fully: bool
    ) -> list[Peak]:
        member, refiner, (white, gain, valid) = self._members[index], self._refiner(index), block.stream
        kernel, cells = member.kernel, block.cells
        starts = lags - kernel.centre + kernel.first
        if fully:
            span = starts - refiner.margin, kernel.length + 2 * refiner.margin
            found = refiner.fully(gather(white, *span), gather(valid[None], *span))
            own = refiner.law(found.ratio.double().numpy()) + self._bonus
            if self._one_sided:
                own *= (found.factors[:, 0] > 0).numpy()
            # The score test counts as far as it is sure to grow with the signal.
            cap = self._test.laws[0][index](self._faint[index]) + self._bonus
            cap = np.maximum(cap, np.minimum(_SECOND * surprisals[0], _LOUD))
            final = np.max([own, np.minimum(surprisals[0], cap), surprisals[1]], 0)
        else:
            under, scores = (gather(stream, starts, kernel.length) for stream in (white, block.scores[0]))
            found = refiner.faintly(under, scores, torch.from_numpy(cells.ratio[0, chosen]))
            final = surprisals.max(0)
        levels = gain.expand(-1, len(valid))[:, lags].mean(0)[:, None]
        theta = member.model.unit * ((levels * found.factors).to(kernel.to_theta) @ kernel.to_theta.T).numpy()
        firsts, window = (lags - kernel.centre).tolist(), member.model.target.window
        samples = [
            block.raw[at : at + window].numpy().copy() if self._with_samples else None for at in firsts
        ]
        return [
            Peak(block.origin + at, index, float(final[row]), float(found.snr[row]), theta[row], samples[row])
            for row, at in enumerate(firsts)
        ]


def _running_max(values: NDArray, reach: int) -> NDArray:
    """The largest of (n,) within `reach` on each side, by doubling."""
    found, width = np.pad(values, reach), 1
    while width < 2 * reach + 1:
        shift = min(width, 2 * reach + 1 - width)
        found, width = np.maximum(found[:-shift], found[shift:]), width + shift
    return found
