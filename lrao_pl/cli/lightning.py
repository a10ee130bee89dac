"""`lrao fit`, `validate`, `test` and `predict`: check the flags, then hand over to LightningCLI."""

import textwrap
from argparse import ArgumentError

from lrao_pl.cli.first_pass import first_pass
from lrao_pl.cli.shorthand import Flags, expand, is_help


def main(argv: list[str]) -> int:
    """Run one of the four commands."""
    command, flags = argv[0], expand(argv[0], argv[1:])
    try:
        checkpoint = None if any(is_help(name) for name, _ in flags) else first_pass(command, flags)
        _run(command, flags, checkpoint)
    except ArgumentError as error:
        # For a file that is no config, the message quotes all of it.
        raise ValueError(f"{textwrap.shorten(str(error), 400)} (see `lrao {command} --help`)") from error
    return 0


def _run(command: str, flags: Flags, checkpoint: str | None) -> None:
    from lightning.fabric.utilities.exceptions import MisconfigurationException

    from lrao_pl.cli.evaluate import EvaluateCLI
    from lrao_pl.cli.fit import FitCLI
    from lrao_pl.training.loop import contained_lightning

    try:
        with contained_lightning():
            if command == "fit":
                FitCLI(flags).fit()
            else:
                getattr(EvaluateCLI(command, flags, checkpoint), command)()
    except MisconfigurationException as error:
        raise ArgumentError(None, str(error)) from error
