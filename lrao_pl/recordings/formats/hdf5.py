"""HDF5 files, MATLAB's version 7.3 among them."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lrao_pl.recordings.column import MAX_FILL, Column, decoding
from lrao_pl.recordings.formats.variables import Variable, columns_of, in_memory, is_setting

_KIND = "an HDF5 file"


def read(path: Path) -> list[Column]:
    """The columns of all datasets, which stay on disk. Links to other files are not followed."""
    variables: list[Variable] = []

    def visit(name: str | bytes, item: h5py.HLObject) -> None:
        # MATLAB keeps the insides of cells and objects under names like #refs#.
        if isinstance(name, bytes) or name.startswith("#"):
            return
        if isinstance(item, h5py.Group):
            variables.extend(
                in_memory(f"{name}/{key}".lstrip("/"), value) for key, value in _settings(item).items()
            )
        elif isinstance(item, h5py.Dataset) and _may_hold_data(item):
            load = partial(_load, path, name, _flaw(item))
            variables.append(Variable(name, item.shape, item.dtype, load, _settings(item)))

    with decoding(_KIND), h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return columns_of(variables)


def _settings(item: h5py.HLObject) -> dict[str, Any]:
    keys = [key for key in item.attrs if isinstance(key, str) and is_setting(key.lower())]
    keys = [key for key in keys if _is_plain(item.attrs.get_id(key).dtype)]
    values = {key.lower(): np.asarray(item.attrs[key]) for key in keys}
    return {key: value.item() for key, value in values.items() if value.size == 1}


def _is_plain(dtype: np.dtype[Any]) -> bool:
    """False for references and ragged arrays: we need neither, and damaged ones can crash the library."""
    return dtype.kind != "O" or h5py.check_string_dtype(dtype) is not None


def _may_hold_data(dataset: h5py.Dataset) -> bool:
    # MATLAB marks the integers in which it stores text, flags, objects and empty arrays.
    marks = ("MATLAB_int_decode", "MATLAB_object_decode", "MATLAB_empty")
    return (
        dataset.shape is not None and _is_plain(dataset.dtype) and not any(k in dataset.attrs for k in marks)
    )


def _flaw(dataset: h5py.Dataset) -> str | None:
    """Why a dataset cannot be trusted. HDF5 would make up zeros for parts that were never written."""
    if dataset.external or dataset.is_virtual:
        return "keeps its data in other files; copy the data in"
    if dataset.chunks:
        chunks = math.prod(
            -(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)
        )
        unwritten = (chunks - dataset.id.get_num_chunks()) * math.prod(dataset.chunks)
    else:
        unwritten = dataset.size - dataset.id.get_storage_size() // dataset.id.get_type().get_size()
    marked = "_FillValue" in dataset.attrs or (dataset.dtype.kind == "f" and np.isnan(dataset.fillvalue))
    # Strings of varying length are stored as references, so their sizes do not add up.
    if unwritten <= (MAX_FILL if marked or dataset.dtype.kind == "O" else 0):
        return None
    return "is damaged or was never written in full"


def _load(path: Path, name: str, flaw: str | None, index: tuple[int | slice, ...]) -> np.ndarray:
    if flaw:
        raise ValueError(f"dataset {name!r} {flaw}")
    with decoding(_KIND), h5py.File(path, "r") as file:
        return np.asarray(file[name][index])
