"""Columns from named arrays, as NumPy, MATLAB and HDF5 files hold them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from lrao_pl.recordings.clock.epochs import OWN, UNIX, from_gps, from_number, from_text, shifted
from lrao_pl.recordings.column import MAX_CHANNELS, PIECE, Column, at, refusal
from lrao_pl.recordings.formats.packing import PACKING_KEYS, unpack
from lrao_pl.recordings.labels import SECONDS, agreed_rate, is_time_name, noted_rate, stated_rate
from lrao_pl.recordings.series import Values
from lrao_pl.recordings.text.dates import parse_stamps

_UNIT_KEYS = ("units", "unit")
# gwpy, GWOSC and PyCBC give the first sample's GPS time under these names.
_GPS_KEYS = ("x0", "xstart", "gpsstart", "gps_start")
_START_KEYS = (*_GPS_KEYS, "t0", "start_time", "starttime")


@dataclass(frozen=True)
class Variable:
    """An array in a file.

    Attributes:
        name: its path, with "/" between groups; "" if the file is nothing but this array.
        shape, dtype: as stored.
        load: maps a tuple of indices and slices to that part of the array.
        attributes: its own metadata, by lower-case name.
        dimensions: the names of its axes, if the file has them.
        along: the axis of time, if the file says which; otherwise it is the longest.
        zoned: its datetime64 values are in UTC, and not in some local time.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[tuple[int | slice, ...]], np.ndarray]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    along: int | None = None
    zoned: bool = True

    @property
    def time_axis(self) -> int:
        """The axis along which time runs."""
        return int(np.argmax(self.shape or (1,))) if self.along is None else self.along


def in_memory(name: str, value: object) -> Variable:
    """The variable for an array or a scalar that is already loaded."""
    array = np.asarray(value)
    return Variable(name, array.shape, array.dtype, array.__getitem__)


def is_setting(key: str) -> bool:
    """Whether an attribute of this lower-case name affects how its array is read."""
    known = (*_UNIT_KEYS, *_START_KEYS, *PACKING_KEYS, "xunits", "xunit", "dx", "calendar")
    return key in known or stated_rate(key, 1.0) is not None


def columns_of(variables: list[Variable]) -> list[Column]:
    """A column for each vector, matrix column and record field; scalars may give their sample rate."""
    rates: dict[str, list[float]] = {}
    starts: dict[str, datetime | None] = {}
    for variable in variables:
        group, _, key = variable.name.rpartition("/")
        single = math.prod(variable.shape) == 1 and variable.dtype.kind in "iufSUO"
        if single and stated_rate(key, 1.0):
            value = variable.load((0,) * len(variable.shape))
            if rate := _rate(key, value, _text(variable, _UNIT_KEYS)):
                rates.setdefault(group, []).append(rate)
        elif single and key.lower() in _START_KEYS:
            value = variable.load((0,) * len(variable.shape))
            starts[group] = _start({key.lower(): np.asarray(value).item()})
    return [
        column
        for variable in variables
        if math.prod(variable.shape) > 1 or not variable.name
        for column in _split(
            variable,
            _nearest_rate(variable, rates),
            _start(variable.attributes) or starts.get(variable.name.rpartition("/")[0]) or starts.get(""),
        )
    ]


def table_of(variables: list[Variable]) -> list[Column]:
    """The columns of one table, in its order. A "/" in their names marks no group."""
    columns = [column for variable in variables for column in _split(variable, None, None)]
    return [replace(column, group="", position=position) for position, column in enumerate(columns)]


def _start(settings: Mapping[str, Any]) -> datetime | None:
    """The time of the first sample, if one of the settings gives it."""
    for key in _START_KEYS:
        value = settings.get(key)
        if isinstance(value, datetime):
            return value
        if isinstance(value, bytes | str):
            return from_text(value.decode(errors="replace") if isinstance(value, bytes) else value)
        if isinstance(value, int | float):
            gps = key in _GPS_KEYS or (key == "start_time" and "delta_t" in settings)
            return from_gps(value) if gps else from_number(value, key) or shifted(OWN, value)
    return None


def _text(variable: Variable, keys: tuple[str, ...]) -> str:
    value = next((variable.attributes[key] for key in keys if key in variable.attributes), "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _rate(key: str, value: Any, unit: str) -> float | None:
    value = np.asarray(value).item() if np.size(value) == 1 else None
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return noted_rate([f"{key}: {value}"])
    return stated_rate(key, float(value), unit) if isinstance(value, int | float) else None


def _nearest_rate(variable: Variable, rates: dict[str, list[float]]) -> float | None:
    """The rate in the variable's attributes, else in its group, else in the nearest group above."""
    unit = _text(variable, ("xunits", "xunit"))
    # As a dataset's attribute, dx is gwpy's time step. Anywhere else it is more likely a distance.
    settings = {"xspacing" if key == "dx" else key: value for key, value in variable.attributes.items()}
    own = (_rate(key, value, unit if key.startswith("x") else "") for key, value in settings.items())
    found, group = [rate for rate in own if rate], variable.name
    while not found:
        group = group.rpartition("/")[0]
        found = rates.get(group, [])
        if not group:
            break
    return agreed_rate(found)


def _split(variable: Variable, rate: float | None, start: datetime | None) -> list[Column]:
    name, shape = variable.name, variable.shape
    length = (shape or (1,))[variable.time_axis] if math.prod(shape) else 0
    width = math.prod(shape) // max(length, 1)
    unit = _text(variable, _UNIT_KEYS)
    counts_time = " since " in unit and unit.split()[0].lower() in SECONDS
    if _text(variable, ("calendar",)).lower() not in ("", "standard", "gregorian", "proleptic_gregorian"):
        unit = unit.partition(" since ")[0]  # A model's years of 360 days have no UTC.
    inside = f"{name}/" if name else ""
    beside = name[: name.rfind("/") + 1]
    fields = None if _is_complex(variable.dtype) else variable.dtype.names

    if sum(size > 1 for size in shape) > 2 or width > MAX_CHANNELS or (fields and width > 1):
        problem = f"has shape {shape}; save a vector, or a matrix of at most {MAX_CHANNELS} channels"
        return [refusal(name or None, length, f"{name or 'the array'} {problem}")]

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
            column = Column(label, length, read, rate, unit, inside, position, is_complex=_is_complex(dtype))
            if is_time:
                column = replace(column, unit="s", is_time=True, origin=partial(_origin, variable, key))
            elif counts_time and width == 1:
                column = replace(column, is_time=True)
            elif not is_time_name((label or "").rpartition("/")[2]):
                column = replace(column, origin=at(start))
            columns.append(column)
    return columns


def _is_complex(dtype: np.dtype[Any]) -> bool:
    """HDF5 long had no complex type, so MATLAB and others write a record of two fields."""
    return dtype.kind == "c" or dtype.names in (("real", "imag"), ("r", "i"), ("re", "im"))


def _read(variable: Variable, key: str | None, channel: int, start: int, stop: int) -> Values:
    """Rows of one channel."""
    shape, along = variable.shape, variable.time_axis
    # Channels may be interleaved, so a wide array is visited in shorter pieces.
    width = math.prod(size for axis, size in enumerate(shape) if axis != along)
    stride = max(1, 8 * PIECE // max(1, width * variable.dtype.itemsize))
    pieces = []
    for first in range(start, stop, stride):
        rows = slice(first, min(first + stride, stop))
        piece = variable.load(tuple(rows if i == along else channel % n for i, n in enumerate(shape)))
        pieces.append(np.array(piece[key] if key else piece, ndmin=1))
    stored: np.ndarray = np.concatenate(pieces) if pieces else np.empty(0)
    if stored.dtype.kind in "SUO":
        # Each call must count from the same origin, so the first stamp leads every piece.
        texts = _texts([_first(variable, key), *stored])
        return parse_stamps(texts, lambda row: f"sample {start + max(row - 1, 0)}")[0][1:]
    if stored.dtype.kind in "Mm":
        if np.datetime_data(stored.dtype)[0] in ("Y", "M"):
            raise ValueError("time is uneven: months and years have no fixed length")
        # Seconds since 1970 have too few digits left for a fast clock.
        span = stored - _first(variable, key).astype("M8[s]") if stored.dtype.kind == "M" else stored
        return np.asarray(span / np.timedelta64(1, "s"))
    return unpack(stored, variable.attributes)


def _origin(variable: Variable, key: str | None) -> datetime | None:
    """The date from which `_read` counts a column of dates."""
    first = _first(variable, key)
    if isinstance(first, np.timedelta64):
        return None
    if isinstance(first, np.datetime64):
        return shifted(UNIX if variable.zoned else OWN, int(first.astype("M8[s]").astype(np.int64)))
    return parse_stamps(_texts([first]), lambda row: "sample 0")[1]


def _first(variable: Variable, key: str | None) -> Any:
    first = np.ravel(variable.load(tuple(slice(0, 1) for _ in variable.shape)))
    return (first[key] if key else first)[0]


def _texts(cells: list[Any]) -> list[str]:
    return [cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in cells]
