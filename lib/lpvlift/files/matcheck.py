"""A look at the structure of a MATLAB file before SciPy reads it.

SciPy's reader trusts each element's type code and size, so one damaged byte can crash the interpreter or
exhaust the memory. The file is a sequence of tagged elements, and an array is an element that holds more.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

from lpvlift.errors import TooLargeError
from lpvlift.files.storage import MAX_FILE_BYTES

_ARRAY, _COMPRESSED = 14, 15
_DATA = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the type codes of numbers and of text
_SPARSE, _OPAQUE, _COMPLEX = 5, 17, 0x800
# The classes that hold arrays (cell, struct, object, function, opaque): the elements before those.
_CONTAINERS = {1: 3, 2: 5, 3: 6, 16: 3, _OPAQUE: 4}


def too_large() -> TooLargeError:
    return TooLargeError(f"the file unpacks to more than {MAX_FILE_BYTES // 10**6} MB; save only the plant")


def check_structure(content: bytes) -> None:
    """Raise ValueError or struct.error if the file is damaged, and TooLargeError if it is too large."""
    if 0 in content[:4]:  # version 4 has no tags, and a reader written in Python
        return
    walk = _Walk("<" if content[126:128] == b"IM" else ">")
    for code, data in walk.elements(memoryview(content)[128:]):
        if code == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(data, MAX_FILE_BYTES + 1)
            walk.spend(len(unpacked))
            code, data = next(walk.elements(memoryview(unpacked)))
        walk.array(code, data)


class _Walk:
    def __init__(self, order: str) -> None:
        self.order, self.budget = order, MAX_FILE_BYTES

    def spend(self, size: int) -> None:
        self.budget -= size
        if self.budget < 0:
            raise too_large()

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            code, size = struct.unpack_from(f"{self.order}II", data, at)
            start, end = at + 8, at + 8 + size + (0 if code == _COMPRESSED else -size % 8)
            if code >> 16:  # up to four bytes share their tag
                code, size, start, end = code & 0xFFFF, code >> 16, at + 4, at + 8
            if start + size > min(end, len(data)):
                raise ValueError("an element is cut short")
            self.spend(64)
            yield code, data[start : start + size]
            at = end

    def array(self, code: int, data: memoryview) -> None:
        if code != _ARRAY:
            raise ValueError("an array is missing")
        if not (parts := list(self.elements(data))):
            return
        flags = struct.unpack(f"{self.order}II", parts[0][1])[0]
        kind = flags & 0xFF
        count = _CONTAINERS.get(kind, (6 if kind == _SPARSE else 4) + bool(flags & _COMPLEX))
        if len(parts) < count or any(code not in _DATA for code, _ in parts[:count]):
            raise ValueError("an array lacks its data")
        if kind != _OPAQUE:
            shape = struct.unpack(f"{self.order}{len(parts[1][1]) // 4}I", parts[1][1])
            if len(shape) < 2:
                raise ValueError("an array lacks its shape")
            self.spend(8 * math.prod(max(length, 1) for length in shape))
        for part in parts[count:]:
            self.array(*part)
