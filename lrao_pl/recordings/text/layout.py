"""Find where the rows of a table begin and end, and what stands above them."""

import re
from collections import Counter
from dataclasses import dataclass

from lrao_pl.recordings.labels import SECONDS, TIME_WORDS, fold, noted_rate, words
from lrao_pl.recordings.text.dialect import SPACES, cell_kind, split_line
from lrao_pl.recordings.text.lines import is_comment

MAX_PREAMBLE = 10_000
_DATA = ("number", "stamp")
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%^²].*|-*|a\.?u\.?|sequence|ts|rn|[hms:.]{5,}|[ymd.-]{8,}|"
    r"(?:[pnuμmkc]|milli|micro|nano)?(?:v|a|t|g|m|n|w|k|pa|hz|db|bar|rad|deg[cf]?|ohms?|volts?|amps?|"
    r"amperes?|tesla|gauss|newtons?|counts?|strain)"
)


@dataclass(frozen=True)
class Layout:
    """The parts of a text table.

    Attributes:
        start, stop: the slice of lines that holds the rows.
        width: the number of cells in a row.
        names, units: the cells of the header row and of the row beneath it, or empty lists.
        notes: the lines above the rows, and the settings that the two header rows pair up.
    """

    start: int
    stop: int
    width: int
    names: list[str]
    units: list[str]
    notes: list[str]


def find_layout(lines: list[str], sample: list[str], delimiter: str) -> Layout:
    """Lay out a table by the pattern of numbers and dates in its `sample_lines`."""
    rows = [split_line(line, delimiter) for line in sample]
    patterns = [tuple((i, k) for i, k in enumerate(map(cell_kind, row)) if k in _DATA) for row in rows]
    counts = Counter(filter(None, reversed(patterns)))
    if not counts:
        raise ValueError("it holds no rows of numbers")
    # Lines of a preamble may share a pattern too, but a row has more values, or comes later.
    usual = max(counts, key=lambda found: (counts[found] > len(rows) // 10, len(found), counts[found]))
    pattern = dict(usual)
    lengths = Counter(len(row) for row, found in zip(rows, patterns, strict=True) if found == usual)

    def kinds(number: int) -> list[str]:
        """How a line fits each column of the pattern; "text" stands for any misfit."""
        if is_comment(lines[number]):
            return ["text"]
        cells = split_line(lines[number], delimiter)
        found = [cell_kind(cells[index]) if index < len(cells) else "missing" for index in pattern]
        if not any(kind in _DATA for kind in found) and "text" in map(cell_kind, cells):
            return ["text"]
        return [
            k if k in ("missing", kind) else "text" for k, kind in zip(found, pattern.values(), strict=True)
        ]

    def is_blank(number: int) -> bool:
        bare = lines[number].strip()
        return not bare or (len(pattern) > 1 and not bare.strip(delimiter + ' "'))

    start = next(
        (
            number
            for number in range(min(len(lines), MAX_PREAMBLE))
            if not is_blank(number)
            and "text" not in kinds(number)
            and not _is_title(lines, number, delimiter)
        ),
        None,
    )
    if start is None:
        raise ValueError(f"no row of numbers in the first {MAX_PREAMBLE:,} lines")
    # pandas heads unnamed columns with their numbers, beside an empty cell above the index.
    first = split_line(lines[start], delimiter)
    if len(first) > 1 and 0 in pattern and first == ["", *map(str, range(len(first) - 1))]:
        start += 1

    stop = len(lines)
    if len(pattern) > 1 and stop > start + 1 and len(split_line(lines[-1], delimiter)) <= max(pattern):
        stop -= 1  # An empty last line, or one that was cut off while it was written.
    end = stop
    while (
        stop > start + 1
        and end - stop < MAX_PREAMBLE
        and (is_blank(stop - 1) or kinds(stop - 1)[0] == "text")
    ):
        stop -= 1
    # A footer must stand apart or start with a word; anything else is a bad row, to be named later.
    if stop < end and not is_blank(stop) and not is_comment(lines[stop]):
        worded = re.match(r"\W*[^\W\d]", lines[stop]) and (len(pattern) > 1 or len(words(lines[stop])) > 1)
        stop += not worded

    width = max(lengths, key=lambda length: (lengths[length], length))
    names, units = _header(lines[:start], delimiter, pattern, width, first)
    settings = [f"{name}: {value}" for name, value in zip(names, units, strict=False)]
    return Layout(start, stop, max(width, len(names)), names, units, lines[:start] + settings)


def _is_title(lines: list[str], number: int, delimiter: str) -> bool:
    """Whether a line is a lone date or number, or a rule, with several names still to come."""
    filled = [cell for cell in split_line(lines[number], delimiter) if cell]
    if len(filled) > 1 and not all(set(cell) == {"-"} for cell in filled):
        return False
    if filled and all(len(cell) > 1 and set(cell) == {"-"} for cell in filled):
        return True
    for line in lines[number + 1 : number + 20]:
        found = [cell_kind(cell) for cell in split_line(line, delimiter) if cell]
        if len(found) > 1 and set(found) == {"text"} and not is_comment(line):
            return delimiter != SPACES
        if found and found[0] != "text":
            break
    return False


def _header(
    above: list[str], delimiter: str, pattern: dict[int, str], width: int, first: list[str]
) -> tuple[list[str], list[str]]:
    """The names and the units among the last few lines above the rows."""
    candidates = [
        (number, line.lstrip("#%/ ") if is_comment(line) else line)
        for number, line in enumerate(above, 1)
        if any(map(str.isalnum, line)) and not line.lower().lstrip('"').startswith("sep=")
    ][-4:]
    if candidates:
        number, line = candidates[-1]
        cells = split_line(line, delimiter)
        filled = [cell for index, cell in enumerate(cells) if index in pattern]
        if len(filled) == len(pattern) and _is_bad_row(filled) and not is_comment(above[number - 1]):
            bad = next((cell for cell in filled if cell_kind(cell) == "text"), filled[0])
            raise ValueError(
                f"line {number}: {bad[:40]!r} is not a number; correct it, or write NaN for a gap"
            )
    rows = [_cells(line, delimiter, width, first) for _, line in candidates if not noted_rate([line])]

    def covers(cells: list[str]) -> bool:
        if len(cells) <= max(pattern) or (delimiter == SPACES and len(cells) != width):
            return False
        named = [index for index in pattern if cells[index]]
        return 2 * len(named) > len(pattern) or (bool(named) and named == list(pattern)[1:])

    def is_worded(cells: list[str]) -> bool:
        return covers(cells) and all(cell_kind(cells[index]) not in _DATA for index in pattern)

    def is_units(cells: list[str], names: list[str]) -> bool:
        pairs = [(names[index], fold(cells[index])) for index in pattern if index < len(cells)]
        return all(unit in SECONDS or _UNIT.fullmatch(unit[:40]) for _, unit in pairs) or any(
            set(words(name)) & (TIME_WORDS | {"t"}) and (unit in SECONDS or unit == "ts")
            for name, unit in pairs
        )

    worded = [index for index, cells in enumerate(rows) if is_worded(cells)]
    if not worded:
        # Numbers can name channels, but "Gain,10" above two columns is a setting.
        named = bool(rows) and covers(rows[-1]) and bool(set(words(rows[-1][0])) & (TIME_WORDS | {"t"}))
        return (rows[-1] if named else []), []
    chosen = worded.pop()
    while worded and is_units(rows[worded[-1] + 1], rows[worded[-1]]):
        chosen = worded.pop()
    below = rows[chosen + 1 :]
    return rows[chosen], below[0] if below and is_units(below[0], rows[chosen]) else []


def _is_bad_row(cells: list[str]) -> bool:
    """Whether the line above the first good row is itself a row, with a flaw."""
    if len(cells) > 1:
        return cell_kind(cells[0]) in _DATA
    return re.fullmatch(r"[-+]?\d*[.,]\d+\S{0,3}", cells[0][:40]) is not None


def _cells(line: str, delimiter: str, width: int, first: list[str]) -> list[str]:
    cells = split_line(line, delimiter)
    if delimiter == SPACES and len(cells) != width:
        spaced = re.split(r"\s{2,}|\t", line.strip())
        cells = spaced if len(spaced) == width else cells
    # R leaves the column of row numbers out of the header.
    if len(cells) == width - 1 and first[0] == "1" and line.startswith('"'):
        return ["", *cells]
    return cells
