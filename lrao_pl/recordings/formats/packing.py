"""Gap markers and packed numbers, as NetCDF and the CF conventions define them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lrao_pl.recordings.series import Values

_GAP_KEYS = ("_fillvalue", "missing_value")
_STORED_KEYS = (*_GAP_KEYS, "valid_range", "valid_min", "valid_max")
PACKING_KEYS = (*_STORED_KEYS, "_unsigned", "scale_factor", "add_offset")
# What NetCDF leaves where nothing was written. Bytes have too few values to spare one.
_DEFAULT_FILL = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}


def with_default_fill(attributes: dict[str, Any], dtype: np.dtype[Any]) -> dict[str, Any]:
    """The attributes of a NetCDF variable, with the fill value that holds if they name none."""
    # Read as unsigned, the default lies in the middle of the range, among true samples.
    if dtype.str[1:] not in _DEFAULT_FILL or _is_unsigned(attributes):
        return attributes
    return {"_fillvalue": _DEFAULT_FILL[dtype.str[1:]], **attributes}


def unpack(stored: np.ndarray, attributes: Mapping[str, Any]) -> Values:
    """The float64 or complex128 values of stored numbers, by their attributes of lower-case name."""
    if stored.dtype.names:
        stored = stored[stored.dtype.names[0]] + 1j * stored[stored.dtype.names[1]]
    turn = 0
    if stored.dtype.kind == "i" and _is_unsigned(attributes):
        stored, turn = stored.view(stored.dtype.str.replace("i", "u")), 256**stored.itemsize

    def numbers(key: str) -> list[Any]:
        value = attributes.get(key, [])
        found = [
            one for one in (value if isinstance(value, list) else [value]) if isinstance(one, int | float)
        ]
        return [one % turn if turn and isinstance(one, int) and key in _STORED_KEYS else one for one in found]

    with np.errstate(all="ignore"):
        values = stored.astype(complex if stored.dtype.kind == "c" else float)
        scale, offset = numbers("scale_factor"), numbers("add_offset")
        if scale or offset:
            values = values * (scale or [1])[0] + (offset or [0])[0]
        for marker in (marker for key in _GAP_KEYS for marker in numbers(key)):
            values[stored == marker] = np.nan
        both = numbers("valid_range") if len(numbers("valid_range")) == 2 else []
        for limits, beyond in ((both[:1] or numbers("valid_min"), -1), (both[1:] or numbers("valid_max"), 1)):
            for limit in limits:
                # A limit is in the stored unit, unless its type shows that it is meant for the result.
                compared = values if isinstance(limit, float) and stored.dtype.kind in "iu" else stored
                values[compared > limit if beyond > 0 else compared < limit] = np.nan
    return values


def _is_unsigned(attributes: Mapping[str, Any]) -> bool:
    flag = attributes.get("_unsigned", "")
    return isinstance(flag, str | bytes) and flag.lower() in ("true", b"true")
