"""`lrao inspect`: describe a recording, and judge whether it suits the method."""

import json
import sys
import textwrap
from pathlib import Path

from lrao_pl.cli.parser import Parser
from lrao_pl.inspection.findings import inspect
from lrao_pl.outputs import refuse_overwrite, require_writable
from lrao_pl.recordings.read import open_series
from lrao_pl.reports.inspection import FILES, PAGE, facts, judgements, write_report


def main(argv: list[str]) -> int:
    """Print the findings. The status is 0 whatever the verdicts are."""
    parser = Parser(argv[0], "Describe a recording, and judge whether its noise suits the method.")
    parser.add_argument("file", type=Path, metavar="FILE", help="the recording")
    parser.add_argument("--channel", metavar="C", help="the channel to read, if there are several")
    parser.add_argument("--sample-rate", type=float, metavar="HZ", help="the rate, if the file has none")
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the figures and a page in this folder")
    options = parser.parse_args(argv[1:])

    source = open_series(options.file, options.channel, options.sample_rate)
    if options.out:
        refuse_overwrite([options.out / name for name in FILES], [options.file])
        require_writable(options.out)
    found = inspect(source)
    if options.out:
        write_report(found, options.file.name, options.out)

    if options.json:
        print(json.dumps(found.summary(), indent=2, allow_nan=False))
    else:
        print(_columns(facts(found)), _columns(judgements(found)), "", sep="\n\n", end="")
    if options.out:
        closing = f"The figures and the page are in {options.out}; open {PAGE}."
    else:
        closing = "Add --out DIR for the figures and a page."
    print(closing, file=sys.stderr if options.json else sys.stdout)
    return 0


def _columns(rows: list[tuple[str, str]]) -> str:
    return "\n".join(
        textwrap.fill(words, 100, initial_indent=f"{topic:19}", subsequent_indent=" " * 19)
        for topic, words in rows
    )
