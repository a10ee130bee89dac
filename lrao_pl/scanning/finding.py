"""Learn the noise from a recording itself, without its events, and scan it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lrao_pl.parallel.runner import Runner
from lrao_pl.recordings.series import Values
from lrao_pl.scanning.recording import Recording
from lrao_pl.scanning.settings import Settings
from lrao_pl.scanning.stretches import joined_stretches
from lrao_pl.scanning.whole import Scanned, question_for, scan_recording
from lrao_pl.scoring.model import Model
from lrao_pl.scoring.summary import fit_warnings

FITTED = 2**20
"""The samples that the noise is learned from, at most."""


def find(
    recording: Recording,
    fit: Callable[[Values], Model],
    settings: Settings,
    false_events: float | None,
    background: Recording | None = None,
    runner: Runner | None = None,
) -> Scanned:
    """The events of a recording. The detector is the result's `tally.question.model`.

    Args:
        recording: The samples.
        fit: Makes a detector from noise (n, channels) with NaN in its gaps.
        settings: How to scan.
        false_events: The threshold, as the events that noise may give in the whole scan; None leaves it to
            the settings.
        background: Other noise, to measure the threshold on.
        runner: Shares the scan out.
    """
    noise, _ = joined_stretches(recording, FITTED)
    present = ~np.isnan(noise[:, 0])
    if false_events is not None:
        samples = max(1, round(recording.length * present.mean()))
        settings = replace(settings, false_events=(false_events, samples))

    def scan(model: Model) -> Scanned:
        question = question_for(model, settings, recording.sample_rate, background)
        scanned = scan_recording(question, recording, runner=runner)
        # Most gaps in the fit's noise were made here, and the scan counts the true ones.
        return replace(scanned, warnings=fit_warnings(model.reporting(gap_windows=0)) + scanned.warnings)

    first = scan(fit(noise))
    _, eventful = joined_stretches(recording, FITTED, first.events)
    share = float(eventful[present].mean())
    if not _learned_events(first, share):
        return first
    try:
        model = fit(np.where(eventful[:, None], np.nan, noise))
    except ValueError as error:
        note = f"the events were learned as noise, since a fit without them failed: {error}"
        return replace(first, warnings=[*first.warnings, note])
    return scan(model.reporting(signal_share=share + (1 - share) * (model.record.report.signal_share or 0)))


def _learned_events(scanned: Scanned, share: float) -> bool:
    """Whether the fit kept events, which cover this `share` of its noise."""
    question = scanned.tally.question
    if question.settings.search is not None or question.settings.bank is not None:
        # The fit looked for only one of their members.
        return share > 0
    # An event reaches up to a window beyond its signal on each side, which the fit has no need to leave out.
    return (question.model.record.report.signal_share or 0) < share / 3
