"""`lrao fit`, `validate`, `test` and `predict`: parse with LightningCLI, then hand over."""

from argparse import ArgumentError

from lightning.fabric.utilities.exceptions import MisconfigurationException

from lrao_pl.cli.evaluate import EvaluateCLI
from lrao_pl.cli.fit import FitCLI
from lrao_pl.cli.shorthand import expand
from lrao_pl.training.loop import contained_lightning


def main(argv: list[str]) -> int:
    """Run one of the four commands."""
    command, flags = argv[0], expand(argv[0], argv[1:])
    try:
        with contained_lightning():
            (FitCLI if command == "fit" else EvaluateCLI)(command, flags)
    except (ArgumentError, MisconfigurationException) as error:
        raise ValueError(f"{error} (see `lrao {command} --help`)") from error
    return 0
