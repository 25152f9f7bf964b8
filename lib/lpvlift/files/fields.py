"""Reading the fields of a design file strictly."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import quoted, unknown
from lpvlift.model.arrays import Array, real_array


def require_keys(data: Any, keys: Collection[str], optional: Collection[str] = ()) -> None:
    if not isinstance(data, dict):
        raise InputError(f"expected an object with the keys {list(keys)}, not {quoted(data)}")
    for key in data:
        if key not in keys and key not in optional:
            raise unknown("key", key, [*keys, *optional])
    for key in keys:
        if key not in data:
            raise InputError(f'the key "{key}" is missing')


def listed_at(data: dict[str, Any], key: str) -> list[Any]:
    if not isinstance(data[key], list):
        raise InputError(f'"{key}" must be a list, not {quoted(data[key])}')
    return data[key]


def size_at(data: dict[str, Any], key: str) -> int:
    if type(data[key]) is not int or not 0 <= data[key] < 10**6:
        raise InputError(f'"{key}" must be a whole number below a million, not {quoted(data[key])}')
    return data[key]


def shaped(key: str, value: Any, shape: tuple[int, ...]) -> Array:
    entries = [value]
    for _ in range(3):
        entries = [entry for each in entries for entry in (each if isinstance(each, list) else [each])]
        if len(entries) > 2 * math.prod(length + 1 for length in shape):
            raise InputError(f'"{key}" has too many entries; it must have the shape {shape}')
    for entry in entries:
        if type(entry) not in (int, float):  # NumPy would take true for 1, and "1_0" for 10
            raise InputError(f'"{key}" must hold numbers only, not {quoted(entry)}')
    array = real_array(f'"{key}"', value)
    if not array.size and 0 in shape:  # JSON does not keep the shape of an empty array
        return np.zeros(shape)
    if array.shape != shape:
        wanted = f"have the shape {shape}, not {array.shape}" if shape else "be one number"
        raise InputError(f'"{key}" must {wanted}')
    return array
