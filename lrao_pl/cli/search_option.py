"""The value of `--search`, for every command that takes it."""

import argparse
import math
import re


def frequency_range(text: str) -> tuple[float, float]:
    """The limits in "LOW:HIGH"."""
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"give two frequencies as LOW:HIGH, not {text!r}") from None
    if not -math.inf < low < high < math.inf:
        raise argparse.ArgumentTypeError(f"{text} must run from a lower frequency to a higher one")
    return low, high


def with_search_attached(words: list[str]) -> list[str]:
    """The words of a command line, in which argparse would take a search from below zero for a flag."""
    return re.sub("--search\0(?=-[0-9.])", "--search=", "\0".join(words)).split("\0")
