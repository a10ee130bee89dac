"""Scan one file of many, wherever a worker runs it."""

from dataclasses import dataclass, replace

from lrao_pl.recordings.source import naming
from lrao_pl.recordings.windows import require_same_rate
from lrao_pl.scanning.evidence import Evidence, gather_evidence
from lrao_pl.scanning.opening import open_for
from lrao_pl.scanning.question import Question, ask
from lrao_pl.scanning.recording import Request
from lrao_pl.scanning.settings import Settings
from lrao_pl.scanning.whole import Scanned, scan_recording
from lrao_pl.scoring.model import Model


@dataclass(frozen=True)
class FileScanner:
    """Scans without a word, and keeps the warnings with the result.

    Attributes:
        model: The detector's.
        settings: The user's choices.
        measured: The question with its background, which is scanned once for all files; None without one.
        with_evidence: Whether to gather what a page shows.
    """

    model: Model
    settings: Settings
    measured: Question | None
    with_evidence: bool

    def __call__(self, request: Request) -> tuple[Scanned, Evidence | None]:
        warnings: list[str] = []
        recording = open_for(self.model, request, warnings.append)
        with naming(request.path):
            question = self._question(recording.sample_rate)
        scanned = scan_recording(question, recording, progress=False)
        evidence = gather_evidence(scanned, recording) if self.with_evidence else None
        return replace(scanned, warnings=warnings + scanned.warnings), evidence

    def _question(self, sample_rate: float | None) -> Question:
        if self.measured is None:
            return ask(self.model, self.settings, sample_rate)
        needs_rate = self.settings.search or self.settings.alarms_per_hour
        if needs_rate and bool(sample_rate) != bool(self.measured.sample_rate):
            raise ValueError("only one of it and the background has a sample rate; give --sample-rate")
        require_same_rate(self.measured.sample_rate, sample_rate, "the recording")
        return replace(self.measured, sample_rate=sample_rate)
