"""Columns from named arrays, as NumPy, MATLAB and HDF5 files hold them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lrao_pl.recordings.column import MAX_CHANNELS, PIECE, Column
from lrao_pl.recordings.labels import agreed_rate, is_time_name, noted_rate, stated_rate
from lrao_pl.recordings.series import Samples
from lrao_pl.recordings.text.dates import parse_stamps

_UNIT_KEYS = ("units", "unit")
_GAP_KEYS = ("_fillvalue", "missing_value")


@dataclass(frozen=True)
class Variable:
    """An array in a file.

    Attributes:
        name: its path, with "/" between groups; "" if the file is nothing but this array.
        shape, dtype: as stored.
        load: maps a tuple of indices and slices to that part of the array.
        attributes: its own metadata, by lower-case name.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[tuple[int | slice, ...]], np.ndarray]
    attributes: Mapping[str, Any] = field(default_factory=dict)


def in_memory(name: str, value: object) -> Variable:
    """The variable for an array or a scalar that is already loaded."""
    array = np.asarray(value)
    return Variable(name, array.shape, array.dtype, array.__getitem__)


def is_setting(key: str) -> bool:
    """Whether an attribute of this lower-case name affects how its array is read."""
    known = (*_UNIT_KEYS, *_GAP_KEYS, "xunits", "xunit", "scale_factor", "add_offset")
    return key in known or stated_rate(key, 1.0) is not None


def columns_of(variables: list[Variable]) -> list[Column]:
    """A column for each vector, matrix column and record field; scalars may give their sample rate."""
    rates: dict[str, list[float]] = {}
    for variable in variables:
        group, _, key = variable.name.rpartition("/")
        single = math.prod(variable.shape) == 1 and variable.dtype.kind in "iufSUO"
        if single and stated_rate(key, 1.0):
            value = variable.load((0,) * len(variable.shape))
            if rate := _rate(key, value, _text(variable, _UNIT_KEYS)):
                rates.setdefault(group, []).append(rate)
    return [
        column
        for variable in variables
        if math.prod(variable.shape) > 1 or not variable.name
        for column in _split(variable, _nearest_rate(variable, rates))
    ]


def _text(variable: Variable, keys: tuple[str, ...]) -> str:
    value = next((variable.attributes[key] for key in keys if key in variable.attributes), "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _rate(key: str, value: Any, unit: str) -> float | None:
    value = np.asarray(value).item()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return noted_rate([f"{key}: {value}"])
    return stated_rate(key, float(value), unit) if isinstance(value, int | float) else None


def _nearest_rate(variable: Variable, rates: dict[str, list[float]]) -> float | None:
    """The rate in the variable's attributes, else in its group, else in the nearest group above."""
    unit = _text(variable, ("xunits", "xunit"))
    own = (
        _rate(key, value, unit if key.startswith("x") else "") for key, value in variable.attributes.items()
    )
    found, group = [rate for rate in own if rate], variable.name
    while not found:
        group = group.rpartition("/")[0]
        found = rates.get(group, [])
        if not group:
            break
    return agreed_rate(found)


def _split(variable: Variable, rate: float | None) -> list[Column]:
    name, shape = variable.name, variable.shape
    length = max(shape, default=1) if math.prod(shape) else 0
    width = math.prod(shape) // max(length, 1)
    unit = _text(variable, _UNIT_KEYS)
    inside = f"{name}/" if name else ""
    beside = name[: name.rfind("/") + 1]
    fields = None if _is_complex(variable.dtype) else variable.dtype.names

    if sum(size > 1 for size in shape) > 2 or width > MAX_CHANNELS or (fields and width > 1):
        problem = f"has shape {shape}; save a vector, or a matrix of at most {MAX_CHANNELS} channels"
        return [Column(name or None, length, partial(_refuse, f"{name or 'the array'} {problem}"))]

    # The columns as (name, record field, position), and their group.
    parts: list[tuple[str | None, str | None, int | None]]
    if fields:
        parts = [(inside + key, key, index) for index, key in enumerate(fields)]
    elif width > 1:
        parts = [(f"{name}[{index}]" if name else None, None, index) for index in range(width)]
    else:
        parts, inside = [(name or None, None, None)], beside
    columns = []
    for label, key, position in parts:
        dtype = variable.dtype[key] if key else variable.dtype
        dated = dtype.kind in "SUO" and width == 1 and is_time_name((label or "").rpartition("/")[2])
        is_time = dated or dtype.kind in "Mm"
        if is_time or dtype.kind in "iuf" or _is_complex(dtype):
            read = partial(_read, variable, key, 0 if key else position or 0)
            column = Column(label, length, read, rate, "s" if is_time else unit, inside, position, is_time)
            columns.append(replace(column, is_complex=_is_complex(dtype)))
    return columns


def _is_complex(dtype: np.dtype[Any]) -> bool:
    """HDF5 long had no complex type, so MATLAB and others write a record of two fields."""
    return dtype.kind == "c" or dtype.names in (("real", "imag"), ("r", "i"), ("re", "im"))


def _refuse(message: str, start: int, stop: int) -> Samples:
    raise ValueError(message)


def _read(variable: Variable, key: str | None, channel: int, start: int, stop: int) -> Samples:
    """Rows of one channel. Time runs along the longest axis."""
    shape = variable.shape
    along = int(np.argmax(shape)) if shape else 0
    # Channels may be interleaved, so a wide array is visited in shorter pieces.
    stride = max(1, 8 * PIECE * max(shape, default=1) // (math.prod(shape) * variable.dtype.itemsize))
    pieces = []
    for first in range(start, stop, stride):
        rows = slice(first, min(first + stride, stop))
        piece = variable.load(tuple(rows if i == along else channel % n for i, n in enumerate(shape)))
        pieces.append(np.array(piece[key] if key else piece, ndmin=1))
    stored: np.ndarray = np.concatenate(pieces) if pieces else np.empty(0)
    if stored.dtype.kind in "SUO":
        # Each call must count from the same origin, so the first stamp leads every piece.
        origin = variable.load((0,) * len(shape))
        cells = [origin[key] if key else origin, *stored]
        texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in cells]
        return parse_stamps(texts, lambda row: f"sample {start + max(row - 1, 0)}")[1:]
    if stored.dtype.kind in "Mm":
        span = stored - np.datetime64(0, "s") if stored.dtype.kind == "M" else stored
        if np.datetime_data(span.dtype)[0] in ("Y", "M"):
            raise ValueError("time is uneven: months and years have no fixed length")
        return np.asarray(span / np.timedelta64(1, "s"))
    return _unpack(stored, variable.attributes)


def _unpack(stored: np.ndarray, attributes: Mapping[str, Any]) -> Samples:
    """Apply the gap markers and the linear packing of the CF conventions."""
    numbers = {key: value for key, value in attributes.items() if isinstance(value, int | float)}
    with np.errstate(all="ignore"):
        if stored.dtype.names:
            stored = stored[stored.dtype.names[0]] + 1j * stored[stored.dtype.names[1]]
        values = stored.astype(complex if stored.dtype.kind == "c" else float, copy=False)
        for key in numbers.keys() & _GAP_KEYS:
            values[stored == numbers[key]] = np.nan
        if numbers.keys() & {"scale_factor", "add_offset"}:
            values = values * numbers.get("scale_factor", 1) + numbers.get("add_offset", 0)
    return values
