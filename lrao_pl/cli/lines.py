"""`lrao lines`: find steady tones of unknown frequency in one recording."""

import argparse
import csv
import io
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from lrao_pl.cli.columns import aligned
from lrao_pl.cli.parser import Parser
from lrao_pl.cli.recording_options import add_recording_options, channels_of, spans_of
from lrao_pl.cli.search_option import frequency_range, with_search_attached
from lrao_pl.outputs import refuse_overwrite, require_writable, write_text
from lrao_pl.recordings.read import open_series
from lrao_pl.recordings.source import Source, naming
from lrao_pl.scanning.lines.request import Request, check_counts

if TYPE_CHECKING:
    from lrao_pl.scanning.lines.search import Searched

TABLE, PICTURE = "lines.csv", "spectrum.png"
_PRINTED = 30


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = Parser(argv[0], "Find steady tones of unknown frequency, integrated over a whole recording.")
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the recording")
    add(
        "--search",
        type=frequency_range,
        required=True,
        metavar="LOW:HIGH",
        help="in Hz; without a rate, cycles per sample",
    )
    add("--detector", type=Path, help="a fitted detector; by default the noise is learned from FILE")
    add("--harmonics", type=int, metavar="K", help="add up so many; by default the detector's number, or 1")
    add(
        "--coherence",
        type=float,
        metavar="SECONDS",
        help="add the power of such stretches, if the tone wanders",
    )
    add(
        "--false-alarms",
        type=float,
        default=0.01,
        metavar="N",
        help="lines that noise may give (default 0.01)",
    )
    add("--witness", action="append", default=[], metavar="C", help="a channel with the noise, but no tone")
    add("--any-direction", action="store_true", help="the tone enters the channels in any mix, not equally")
    add("--out", type=Path, metavar="DIR", help=f"write {TABLE} and {PICTURE} in this folder")
    add_recording_options(parser)
    words = with_search_attached(argv)
    options = parser.parse_args(words[1:])
    if options.witness and not options.channel:
        parser.error("--witness needs --channel for the tone's own channel")
    if options.any_direction and len(options.channel or ()) < 2:
        parser.error("--any-direction needs several channels; give --channel for each")
    if options.detector and options.any_direction:
        parser.error("a detector knows how the tone enters the channels; drop --any-direction")
    return options


def main(argv: list[str]) -> int:
    """Print the lines. The status is 0 whether or not there are any."""
    options = _parse(argv)
    spans = spans_of(options)
    channels = [*options.channel, *options.witness] if options.witness else channels_of(options)
    source = open_series(options.file, channels, options.sample_rate)
    harmonics = 1 if options.harmonics is None else options.harmonics
    check_counts(options.false_alarms, harmonics)
    if source.sample_rate or not options.detector:
        # Otherwise the units depend on the detector's rate.
        request = Request(
            options.search,
            options.false_alarms,
            harmonics,
            options.coherence,
            source.sample_rate,
            source.is_complex,
        )
        spans.bounds(source.length, source.sample_rate)
    if options.detector:
        with naming(options.detector):
            options.detector.open("rb").close()
    if options.out:
        inputs = [options.file, options.detector] if options.detector else [options.file]
        refuse_overwrite([options.out / TABLE, options.out / PICTURE], inputs)
        require_writable(options.out)

    # Torch loads slowly, and a mistake above should not wait for it.
    from lrao_pl.recordings.windows import check_series
    from lrao_pl.scanning.lines.learn import learned
    from lrao_pl.scanning.lines.search import request_for, search_lines
    from lrao_pl.scanning.lines.stream import Recording
    from lrao_pl.scoring.file import load_model

    if options.detector:
        model = load_model(options.detector)
        arguments = options.search, options.false_alarms, options.harmonics, options.coherence
        request = request_for(model, *arguments, source.sample_rate)
        if (count := len(_names(source))) != model.target.channels:
            raise ValueError(
                f"the detector takes {model.target.channels} channels, not {count}; give --channel for each"
            )
        check_series(next(source.blocks(1)), count, model.target.is_complex)
    first, last = spans.bounds(source.length, request.sample_rate)

    def read(start: int, stop: int) -> NDArray:
        block = next(source.blocks(stop - start, first + start, first + stop))
        return spans.mask(block, first + start, request.sample_rate).reshape(len(block), -1)

    recording = Recording((last or source.length) - first, read)
    if not options.detector:
        model = learned(recording, request, _steering(options, source))
    searched = search_lines(model, recording, request)
    if not options.detector:
        searched = replace(searched, lines=[replace(line, known=False) for line in searched.lines])
    _report(searched, options)
    return 0


def _names(source: Source) -> tuple[str | None, ...]:
    return source.channel if isinstance(source.channel, tuple) else (source.channel,)


def _steering(options: argparse.Namespace, source: Source) -> NDArray | None:
    from lrao_pl.cli.signals import build_signal

    names = _names(source)
    witnesses = range(len(names) - len(options.witness), len(names))
    # The steering is the same for any frequency.
    return build_signal(
        0.25, 1, "cycles", None, None, names, witnesses, source.is_complex, options.any_direction
    )[1]


def _report(searched: "Searched", options: argparse.Namespace) -> None:
    from lrao_pl.figures import save_figure
    from lrao_pl.reports.lines import line_rows, spectrum_figure

    lines, request, stretches = searched.lines, searched.request, searched.spectrum.stretches
    if options.out:
        drawing, table = spectrum_figure(searched, options.file.name), io.StringIO()
        csv.writer(table, lineterminator="\n").writerows(line_rows(searched, 9))
        write_text(options.out / TABLE, table.getvalue())
        save_figure(drawing, options.out / PICTURE)
    found = f"{len(lines) or 'No'} line{'' if len(lines) == 1 else 's'}"
    print(
        f"{found} from {request.search[0]:g} to {request.search[1]:g} {request.unit}; "
        f"noise alone gives {request.false_alarms:g} on average."
    )
    if stretches.count > 1:
        length = f"{stretches.length / request.rate:.4g} {'s' if request.sample_rate else 'samples'}"
        print(f"The power of {stretches.count:,} stretches of {length} was added.")
    if lines:
        shown = line_rows(searched, 4)
        print(aligned(shown[: _PRINTED + 1] if options.out else shown))
    if options.out:
        print(f"The whole table and the spectrum are in {options.out}: {TABLE} and {PICTURE}.")
    else:
        print("Add --out DIR for the table as CSV, and a picture of the spectrum.")
