"""Slide a window along samples that arrive in pieces of any size, and merge its hits into events."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from lrao_pl.recordings.windows import block_rows
from lrao_pl.scanning.adapt import LOUD, UPDATE_EVERY, Adapter
from lrao_pl.scanning.chance import Chance
from lrao_pl.scanning.drift import DriftWatch
from lrao_pl.scanning.events import Event, Hit, describe
from lrao_pl.scanning.search import Search, SearchLaw, frequency_grid, tuned
from lrao_pl.scanning.settings import DEFAULT_PFA, Settings, rate_for
from lrao_pl.scanning.timeline import Timeline
from lrao_pl.scoring.model import Model
from lrao_pl.theory.asymptotics import Array, from_surprisal


@dataclass
class Tally:
    """What a scan has done so far.

    Attributes:
        window: N, in samples.
        hop: The samples from one window to the next.
        sample_rate: In hertz, if known.
        pfa: The threshold, as the false-alarm probability of one window.
        events_per_window: How many events noise alone gives for each window tested.
        frequencies: The size of the search's grid, or 0 without a search.
        timeline: The windows' surprisals.
        samples: Samples received.
        tested: Windows tested.
        gaps: Windows left out for touching a gap.
        flat: Windows left out for being constant, as in a dropout.
        hits: Windows that passed the threshold.
        events: Events that have ended.
        updates: Times that the model has adapted.
    """

    window: int
    hop: int
    sample_rate: float | None
    pfa: float
    events_per_window: float
    frequencies: int
    timeline: Timeline
    samples: int = 0
    tested: int = 0
    gaps: int = 0
    flat: int = 0
    hits: int = 0
    events: int = 0
    updates: int = 0

    @property
    def expected_events(self) -> float:
        """The mean number of events that noise alone would have given."""
        return self.tested * self.events_per_window


class Scan:
    """The machinery of `Monitor` and of `lrao detect`. `warn` is given each kind of warning once."""

    def __init__(
        self, model: Model, settings: Settings, sample_rate: float | None, warn: Callable[[str], None]
    ) -> None:
        rate = rate_for(model, sample_rate)
        settings.check(model, rate)
        if settings.alarms_per_hour and not rate:
            raise ValueError(
                "false alarms per hour need a sample rate; neither the samples nor the detector have one"
            )
        self._model, self._one_sided, self._warn = model, settings.one_sided, warn
        self._search, self._law, typical, points = None, None, model, 0
        if settings.search is not None:
            grid = frequency_grid(model, *settings.search, rate)
            self._search, typical, points = Search(model, grid), tuned(model, grid.mean()), len(grid)
            self._law = SearchLaw(model, self._search)
        hop = settings.hop_for(model)
        chance = Chance(typical, hop, settings.one_sided, self._law)
        pfa = settings.pfa or DEFAULT_PFA
        if settings.alarms_per_hour and rate:
            pfa = _hourly_pfa(chance, settings.alarms_per_hour, 3600 * rate / hop)
        self.tally = Tally(model.window, hop, rate, pfa, chance.events_per_window(pfa), points, Timeline())

        self._adapter = Adapter(model) if settings.adapt else None
        self._drift, self._warned = DriftWatch(), set[str]()
        self._rows = max(1, block_rows(model.window) // 4)
        self._stride = math.ceil(model.window / hop)  # Windows this far apart share no sample.
        self._unread = np.empty(0)  # From the start of the next window on.
        self._peak: Hit | None = None
        self._start = self._end = 0

    def feed(self, samples: Array) -> list[Event]:
        """Take raw float64 samples (count,), with NaN in gaps, and return the events that they end."""
        tally, events = self.tally, []
        tally.samples += len(samples)
        unread = np.concatenate([self._unread, samples])
        while len(unread) >= tally.window:
            done, period = tally.timeline.windows, UPDATE_EVERY * self._stride
            count = self._rows - done % self._rows
            if self._adapter:
                if done % period == 0:
                    self._adapt(self._adapter)
                count = min(count, period - done % period)
            windows = sliding_window_view(unread, tally.window)[:: tally.hop][:count]
            events += self._advance(windows)
            unread = unread[len(windows) * tally.hop :]
        self._unread = unread.copy()
        return events

    def close(self) -> list[Event]:
        """Return the event that is still open, if there is one."""
        self._drift.judge(self._model)
        self._report_drift()
        return self._end_before(math.inf)

    def _advance(self, windows: Array) -> list[Event]:
        tally, done = self.tally, self.tally.timeline.windows
        spread = np.ptp(windows, axis=1)
        usable = spread > 0
        own, detail = self._judge(windows, usable, done % self._rows)
        surprisals = np.where(usable, self._law(own) if self._law else own, np.nan)
        hits = np.flatnonzero(surprisals > -math.log(tally.pfa))
        tally.timeline.extend(surprisals)
        tally.tested += int(usable.sum())
        tally.gaps += int(np.isnan(spread).sum())
        tally.flat += int((spread == 0).sum())
        tally.hits += len(hits)

        events = []
        for row in hits.tolist():
            start = (done + row) * tally.hop
            events += self._end_before(start)
            if self._peak is None:
                self._start = start
            self._end = start + tally.window
            if self._peak is None or surprisals[row] > self._peak.surprisal:
                model = tuned(self._model, detail[row]) if self._search else self._model
                statistic = detail[row] if self._one_sided else from_surprisal(own[[row]], model.dof)[0]
                self._peak = Hit(start, windows[row].copy(), float(statistic), float(surprisals[row]), model)
        self._watch_noise(windows, surprisals, done)
        return events + self._end_before(tally.timeline.windows * tally.hop)

    def _judge(self, windows: Array, usable: Array, first_row: int) -> tuple[Array, Array]:
        """Surprisals before any correction, and with them the one-sided statistic or the best frequency."""
        # The last bits of a matrix product depend on its shape and its place in memory. So a window always
        # takes the same row of a full, freshly aligned batch, however few others have arrived with it.
        model, rows = self._model, slice(first_row, first_row + len(windows))
        batch = np.full((self._rows, model.window), model.centre)
        np.copyto(batch[rows], windows, where=usable[:, None])
        features = model.features(model.normalise(batch).clone())
        if self._search:
            each = self._search.surprisals(features)[rows]
            return each.max(1), self._search.grid[each.argmax(1)]
        if self._one_sided:
            statistic = model.test.one_sided(features)[rows]
            return -special.log_ndtr(-statistic), statistic
        return model.test.surprisal(features)[rows], np.empty(0)

    def _end_before(self, start: float) -> list[Event]:
        """End the open event if a window at sample `start` would no longer touch it."""
        if self._peak is None or start <= self._end:
            return []
        peak, self._peak = self._peak, None
        if self._search:
            peak = replace(peak, model=self._search.settle(peak.model, peak.samples))
        self.tally.events += 1
        return [describe(peak, self._start, self._end, self.tally.sample_rate)]

    def _watch_noise(self, windows: Array, surprisals: Array, done: int) -> None:
        apart = ((done + np.arange(len(windows))) % self._stride == 0) & ~np.isnan(surprisals)
        loud = (surprisals > LOUD) & bool(self._adapter)
        for row in np.flatnonzero(apart | loud).tolist():
            start, samples = (done + row) * self.tally.hop, windows[row].copy()
            if apart[row]:
                self._drift.add(self._model, start, samples)
            if self._adapter and loud[row]:
                self._adapter.shun(start)
            elif self._adapter:
                self._adapter.offer(start, samples)
        self._report_drift()

    def _report_drift(self) -> None:
        if self._drift.found:
            start, ratio = self._drift.found
            rate = self.tally.sample_rate
            advice = "adapting has not kept up" if self._adapter else "fit again, or adapt"
            self._warn_once(
                "drift",
                f"the noise level has drifted: from {f'{start / rate:.6g} s' if rate else f'sample {start}'} "
                f"it is {ratio:.2g} times what the detector knows, so the p-values may be off; {advice}",
            )

    def _adapt(self, adapter: Adapter) -> None:
        try:
            model = adapter.update(self._model, self._search)
            if model is None:
                return
            search = Search(model, self._search.grid) if self._search else None
        except ValueError as error:
            # A stretch that cannot be learned from is no reason to stop a long watch.
            self._warn_once("adapt", f"an update was skipped, and the last model stays in use: {error}")
            return
        self._model, self._search = model, search
        self.tally.updates += 1

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._warn(message)


def _hourly_pfa(chance: Chance, alarms: float, windows: float) -> float:
    """The threshold at which the `windows` of an hour give `alarms` events."""
    if pfa := chance.pfa_for(alarms / windows):
        return pfa
    raise ValueError(
        f"no threshold gives {alarms:g} false alarms per hour: an hour has {windows:.4g} windows, and "
        "neighbouring alarms merge; ask for fewer"
    )
