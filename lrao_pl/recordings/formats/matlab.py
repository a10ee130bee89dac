"""MATLAB files of every version."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from lrao_pl.recordings.column import Column, decoding
from lrao_pl.recordings.formats import hdf5
from lrao_pl.recordings.formats.variables import Variable, columns_of, in_memory

# Codes of version 5: types of data element, then classes of array.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_TEXT, _SPARSE, _LAST_NUMERIC, _OPAQUE = 4, 5, 15, 17
_COMPLEX_FLAG = 0x800


def read(path: Path) -> list[Column]:
    """The columns of all numeric variables, also inside structs and cell arrays."""
    if h5py.is_hdf5(path):
        return hdf5.read(path)
    content = path.read_bytes()
    with decoding("a MATLAB file"), warnings.catch_warnings(action="ignore"):
        if scipy.io.matlab.matfile_version(io.BytesIO(content))[0] == 1:
            _check(memoryview(content)[128:], "<" if content[126:128] == b"IM" else ">")
        loaded = scipy.io.loadmat(io.BytesIO(content), simplify_cells=True)
        variables = [
            variable
            for name, value in loaded.items()
            if not name.startswith("__") and not isinstance(value, scipy.io.matlab.MatlabOpaque)
            for variable in _flatten(name, value)
        ]
    columns = columns_of(variables)
    if not columns:
        raise ValueError("it holds no numeric array; convert tables and other objects to arrays in MATLAB")
    return columns


def _flatten(name: str, value: object) -> Iterator[Variable]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flatten(f"{name}/{key}", inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for index, inner in enumerate(value if isinstance(value, list) else value.flat):
            yield from _flatten(f"{name}/{index}", inner)
    elif type(value) is np.ndarray or isinstance(value, int | float | complex | str):
        yield in_memory(name, value)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while len(data) >= 8:
        kind, size = struct.unpack_from(order + "II", data)
        start, end = 8, 8 + (size if kind == _COMPRESSED else -(-size // 8) * 8)
        if kind >> 16:  # A small element shares its 8 bytes with its tag.
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        if start + size > min(end, len(data)):
            raise ValueError("a variable runs past the end of its data")
        yield kind, data[start : start + size]
        data = data[end:]


def _check(data: memoryview, order: str) -> None:
    """Walk a version 5 file first: SciPy trusts its tags, and a bad one can crash the interpreter."""
    for kind, body in _elements(data, order):
        if kind == _COMPRESSED:
            _check(memoryview(zlib.decompress(body)), order)
        elif kind == _MATRIX and len(body):
            _check_array(body, order)
            _check(body, order)
        elif kind not in _PLAIN_TYPES and kind != _MATRIX:
            raise ValueError(f"unknown type of data {kind}")


def _check_array(body: memoryview, order: str) -> None:
    parts = list(_elements(body, order))
    if len(parts) < 3 or len(parts[0][1]) != 8:
        raise ValueError("an array has no header")
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    kind = flags & 0xFF
    if kind == _OPAQUE:
        return
    shape = np.frombuffer(parts[1][1], order + "i4").tolist()
    if len(shape) < 2 or min(shape) < 0 or (kind != _SPARSE and math.prod(shape) > len(body)):
        raise ValueError("an array is larger than its data")
    if _TEXT <= kind <= _LAST_NUMERIC:
        needed = (6 if kind == _SPARSE else 4) + bool(flags & _COMPLEX_FLAG)
        if len(parts) != needed or any(part not in _PLAIN_TYPES for part, _ in parts):
            raise ValueError("an array lacks its data")
