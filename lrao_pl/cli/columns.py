"""Text in columns, for a terminal."""

import textwrap
from collections.abc import Iterable, Sequence

WIDTH = 100
_TOPIC_WIDTH = 19


def topics(rows: Iterable[tuple[str, str]]) -> str:
    """Each (topic, words), with the words wrapped beside their topic."""
    return "\n".join(
        textwrap.fill(
            words, WIDTH, initial_indent=topic.ljust(_TOPIC_WIDTH), subsequent_indent=" " * _TOPIC_WIDTH
        )
        for topic, words in rows
    )


def aligned(rows: Iterable[Sequence[object]]) -> str:
    """A table whose columns are as wide as their longest cells."""
    texts = [list(map(str, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in texts)


def facts(rows: Iterable[tuple[str, str]]) -> str:
    """Each (topic, words) on a line of its own, so that a path can be copied."""
    text = "\n".join(f"{topic + ':':14}{words}" for topic, words in rows)
    # A file's name need not be valid Unicode.
    return text.encode(errors="backslashreplace").decode()
