"""Scan a whole recording, a block at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from lrao_pl.recordings.read import open_series
from lrao_pl.recordings.series import Samples
from lrao_pl.recordings.source import Source, naming
from lrao_pl.scanning.events import Event
from lrao_pl.scanning.scan import Scan, Tally
from lrao_pl.scanning.settings import Settings
from lrao_pl.scoring.model import Model

BLOCK = 2**17
"""The samples read at once."""


@dataclass(frozen=True)
class Scanned:
    """All that a worker hands back about one file."""

    channel: str | None
    events: list[Event]
    tally: Tally
    warnings: list[str]


def open_scan(
    model: Model,
    settings: Settings,
    path: Path,
    channel: str | None,
    sample_rate: float | None,
    warn: Callable[[str], None],
) -> tuple[Source, Scan]:
    """A file's channel and a scan that suits it, or an error that names the file."""
    source = open_series(path, channel, sample_rate)
    with naming(path):
        if source.length < model.window:
            raise ValueError(f"its {source.length} samples are fewer than one window of {model.window}")
        return source, Scan(model, settings, source.sample_rate, warn)


def scan_blocks(scan: Scan, blocks: Iterable[Samples], name: str) -> Iterator[list[Event]]:
    """Yield the events that each block of the recording called `name` ends, and at last the open one."""
    for block in blocks:
        yield scan.feed(block)
    if not scan.tally.tested:
        # An empty table would read as "no signal there".
        raise ValueError(
            f"{name}: nothing to test: its {scan.tally.samples:,} samples hold no window of "
            f"{scan.tally.window} that is free of gaps and not constant"
        )
    yield scan.close()


def scan_file(
    model: Model, settings: Settings, channel: str | None, sample_rate: float | None, path: Path
) -> Scanned:
    """Scan one file of many, without a word."""
    warnings: list[str] = []
    source, scan = open_scan(model, settings, path, channel, sample_rate, warnings.append)
    events = [event for ended in scan_blocks(scan, source.blocks(BLOCK), str(path)) for event in ended]
    return Scanned(source.channel, events, scan.tally, warnings)
