"""The argument parser that the commands share."""

import argparse
from typing import NoReturn


class Parser(argparse.ArgumentParser):
    """Reports a usage mistake in one line, as every other bad input is."""

    def __init__(self, command: str, description: str) -> None:
        super().__init__(prog=f"lrao {command}", description=description, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see `{self.prog} --help`)")
