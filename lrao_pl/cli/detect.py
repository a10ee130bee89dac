"""`lrao detect`: scan recordings or standard input, and list the events."""

from lrao_pl.cli.detect_options import parse


def main(argv: list[str]) -> int:
    """The status is 0 whether or not anything is found, and 1 if any file could not be scanned."""
    options = parse(argv)
    # This loads torch, which a mistake above should not wait for.
    from lrao_pl.cli.detect_run import run

    run(options)
    return 0
