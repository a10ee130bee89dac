"""The arguments of `lrao detect`."""

import argparse
from pathlib import Path

from lrao_pl.cli.parallel import add_runner_options
from lrao_pl.cli.parser import Parser

STDIN = "-"


def parse(argv: list[str]) -> argparse.Namespace:
    """The options in `argv`, which starts with the command's name, once they are known to fit together."""
    parser = Parser(argv[0], "Scan recordings or standard input for the signal, and list the events as CSV.")
    add = parser.add_argument
    add("detector", type=Path, metavar="DETECTOR", help="the detector.ckpt that `lrao fit` left")
    add("files", nargs="+", metavar="FILE", help="recordings, or - for one sample a line on standard input")
    add("--channel", metavar="C", help="the channel to read, if there are several")
    add("--sample-rate", type=float, metavar="HZ", help="for a file that has none (default: the detector's)")
    add("--out", type=Path, metavar="CSV", help="write the events here, and a timeline PNG beside them")
    threshold = parser.add_mutually_exclusive_group().add_argument
    threshold(
        "--pfa", type=float, metavar="P", help="the false-alarm probability of a window (default: 1e-4)"
    )
    threshold("--alarms-per-hour", type=float, metavar="N", help="the events that noise may give in an hour")
    add("--hop", type=int, metavar="N", help="samples between windows (default: at most a quarter window)")
    add("--one-sided", action="store_true", help="look for a positive multiple of a one-shape template")
    add("--search", type=_limits, metavar="LOW:HIGH", help="try all fundamentals in this range, in Hz")
    add("--adapt", action="store_true", help="follow drifting noise by learning from recent quiet windows")
    add_runner_options(parser)
    options = parser.parse_intermixed_args(argv[1:])

    options.live = STDIN in options.files
    options.distributed = len(options.files) > 1 or (options.workers, options.scheduler) != (None, None)
    if options.live and options.distributed:
        parser.error("standard input is scanned alone, without other files, --workers or --scheduler")
    if options.live and options.channel is not None:
        parser.error("standard input has one channel, so --channel does not apply")
    if options.out and (options.out.is_dir() or options.out.suffix.lower() == ".png"):
        parser.error(f"--out names the CSV file, such as hits.csv, and {options.out} is a folder or a PNG")
    return options


def _limits(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected two frequencies as LOW:HIGH, not {text!r}") from None
    if not 0 < low < high:
        raise argparse.ArgumentTypeError(f"expected 0 < LOW < HIGH, not {text!r}")
    return low, high
