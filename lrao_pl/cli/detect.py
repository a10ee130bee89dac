"""`lrao detect`: scan recordings or standard input, and list the events."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from tqdm import tqdm

from lrao_pl.cli.detect_options import parse
from lrao_pl.cli.parallel import build_runner
from lrao_pl.figures import save_figure
from lrao_pl.outputs import atomic, refuse_overwrite, require_writable
from lrao_pl.parallel.runner import Failure
from lrao_pl.recordings.series import Samples
from lrao_pl.recordings.stream import read_stream
from lrao_pl.reports.events import EventTable
from lrao_pl.reports.timeline import findings, timeline_figure
from lrao_pl.scanning.recording import BLOCK, Scanned, open_scan, scan_blocks, scan_file
from lrao_pl.scanning.scan import Scan, Tally
from lrao_pl.scanning.settings import Settings, rate_for
from lrao_pl.scoring.file import load_model
from lrao_pl.scoring.model import Model


def main(argv: list[str]) -> int:
    """The status is 0 whether or not anything is found, and 1 if any file could not be scanned."""
    options = parse(argv)
    model = load_model(options.detector)
    settings = Settings(
        options.pfa, options.alarms_per_hour, options.hop, options.one_sided, options.search, options.adapt
    )
    settings.check(model, rate_for(model, options.sample_rate))
    if options.out:
        pictures = [_picture(options, index) for index in range(len(options.files))]
        # Standard input may be redirected from a file.
        sources = ["/dev/stdin"] if options.live else [Path(file).expanduser() for file in options.files]
        refuse_overwrite([options.out, *pictures], [options.detector, *sources])
        require_writable(options.out.parent)
    (_scan_many if options.distributed else _scan_one)(model, settings, options)
    return 0


def _scan_one(model: Model, settings: Settings, options: argparse.Namespace) -> None:
    file, channel = options.files[0], None
    if options.live:
        scan, blocks = Scan(model, settings, options.sample_rate, _warn), read_stream(sys.stdin.buffer)
    else:
        source, scan = open_scan(model, settings, Path(file), options.channel, options.sample_rate, _warn)
        channel, blocks = source.channel, _with_progress(source.blocks(BLOCK), source.length)
    with _table(model, options) as table:
        for events in scan_blocks(scan, blocks, _name(options, 0)):
            if events:
                with tqdm.external_write_mode():
                    table.add(events, scan.tally.sample_rate, file, channel)
        summary = _conclude(model, options, 0, channel, scan.tally)
    _tell(options, _preamble(model, options) + summary)


def _scan_many(model: Model, settings: Settings, options: argparse.Namespace) -> None:
    task = partial(scan_file, model, settings, options.channel, options.sample_rate)
    # A worker may have another working folder.
    paths = {index: Path(file).expanduser().absolute() for index, file in enumerate(options.files)}
    results: dict[int, Scanned] = {}
    for index, result in build_runner(options).attempt(task, paths, "files"):
        if isinstance(result, Failure):
            tqdm.write(f"lrao: error: {result.message}", sys.stderr)
            continue
        results[index] = result
        for message in result.warnings:
            _warn(f"{options.files[index]}: {message}")
    if results:
        rows = _preamble(model, options)
        with _table(model, options) as table:
            for index, found in sorted(results.items()):
                table.add(found.events, found.tally.sample_rate, options.files[index], found.channel)
                rows += _conclude(model, options, index, found.channel, found.tally)
        _tell(options, rows)
    if failed := len(paths) - len(results):
        raise ValueError(f"{failed} of {len(paths)} files could not be scanned")


@contextmanager
def _table(model: Model, options: argparse.Namespace) -> Iterator[EventTable]:
    """Rows go to standard output, or to a file that appears when all is done; live, they go to both."""
    if not options.out:
        yield EventTable(model, [sys.stdout])
        return
    with atomic(options.out) as unfinished, unfinished.open("w", encoding="utf-8", newline="") as file:
        yield EventTable(model, [file, sys.stdout] if options.live else [file])


def _with_progress(blocks: Iterable[Samples], length: int) -> Iterator[Samples]:
    with tqdm(total=length, desc="scan", unit=" samples", unit_scale=True, mininterval=0.5) as bar:
        for block in blocks:
            yield block
            bar.update(len(block))


def _name(options: argparse.Namespace, index: int) -> str:
    return "standard input" if options.live else str(options.files[index])


def _picture(options: argparse.Namespace, index: int) -> Path:
    number = f"-{index + 1}" if len(options.files) > 1 else ""
    return Path(options.out.with_name(f"{options.out.stem}{number}.png"))


def _simulated(model: Model) -> str:
    return "trained on simulated noise" if model.record["data"].get("simulated") else ""


def _preamble(model: Model, options: argparse.Namespace) -> list[tuple[str, str]]:
    about = [str(model.signal), f"{model.record['recipe']} recipe", _simulated(model)]
    return [("Detector", "; ".join(filter(None, about)))] + [("Table", str(options.out))] * bool(options.out)


def _conclude(
    model: Model, options: argparse.Namespace, index: int, channel: str | None, tally: Tally
) -> list[tuple[str, str]]:
    """Draw one recording's timeline if there is a place for it, and return its part of the summary."""
    name, suffix = _name(options, index), f", {channel}" if channel else ""
    rows = [("Recording", name + suffix), *findings(tally)]
    if options.adapt:
        rows.append(
            ("Adapted", f"{tally.updates:,} times" if tally.updates else "never: too little quiet noise")
        )
    if options.out:
        note = f" (detector {_simulated(model)})" if _simulated(model) else ""
        save_figure(timeline_figure(tally, Path(name).name + suffix + note), _picture(options, index))
        rows.append(("Timeline", str(_picture(options, index))))
    return rows


def _tell(options: argparse.Namespace, rows: list[tuple[str, str]]) -> None:
    text = "\n".join(f"{topic + ':':14}{words}" for topic, words in rows)
    # A file's name need not be valid Unicode.
    text = text.encode(errors="backslashreplace").decode()
    print(text, file=sys.stdout if options.out and not options.live else sys.stderr)


def _warn(message: str) -> None:
    tqdm.write(f"lrao: warning: {message}", sys.stderr)
