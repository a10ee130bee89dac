"""The options that say where independent tasks run."""

import argparse

from lrao_pl.parallel.runner import Runner


def add_runner_options(parser: argparse.ArgumentParser) -> None:
    """Add `--workers` and `--scheduler`, which exclude each other."""
    place = parser.add_mutually_exclusive_group()
    place.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one for each core)"
    )
    place.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at tcp://HOST:PORT")


def build_runner(options: argparse.Namespace) -> Runner:
    """Return the runner that the parsed options ask for."""
    return Runner(options.workers, options.scheduler)
