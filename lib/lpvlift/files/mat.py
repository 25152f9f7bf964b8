"""MAT files of versions 5 to 7: a header and tagged elements, of which an array is one that holds more.

A value is an array of numbers, text or a list of its lines, a dict for a struct, a list of dicts for a struct
array, or an array of objects for a cell array. docs/plants.md says why SciPy does not read and write them.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.files.storage import Budget, unique
from lpvlift.messages import quoted
from lpvlift.model.shapes import MAX_SIGNAL_SIZE

# The types of elements, the classes of arrays, and an array's flags.
_INT8, _INT32, _UINT32, _FLOAT64, _ARRAY, _COMPRESSED, _UTF8, _UTF16, _UTF32 = 1, 5, 6, 9, 14, 15, 16, 17, 18
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_DTYPES |= {_UTF8: "u1", _UTF16: "u2", _UTF32: "u4"}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _DOUBLE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 6, 16, 17
_LOGICAL, _COMPLEX = 0x200, 0x800

_SYSTEMS = {"ss", "tf", "zpk", "pid", "pidstd", "idss", "idtf", "uss", "genss"}


def read(content: bytes) -> dict[str, Any]:
    """The variables of a file. Damage raises ValueError, struct.error or zlib.error."""
    order, budget = {b"IM": "<", b"MI": ">"}.get(content[126:128]), Budget()
    if order is None:
        raise ValueError("the header is missing")
    file, variables = _Reader(memoryview(content)[128:], order, budget), []
    while file.at < len(file.data):
        code, size = struct.unpack_from(f"{order}II", file.data, file.at)
        data = file.take(8 + size)
        if code == _COMPRESSED:
            stream = zlib.decompressobj()
            data = memoryview(stream.decompress(data[8:], budget.left + 1))
            budget.spend(len(data))
            if not stream.eof or stream.unused_data:
                raise ValueError("a variable has the wrong length")
        reader = _Reader(data, order, budget)
        variables.append(reader.array(""))
        if reader.at < len(data):
            raise ValueError("a variable has the wrong length")
    return unique(((name, value) for name, value in variables if name and name[:2] != "__"), "the file")


class _Reader:
    def __init__(self, data: memoryview, order: str, budget: Budget) -> None:
        self.data, self.order, self.budget, self.at = data, order, budget, 0

    def take(self, size: int) -> memoryview:
        """Up to `size` bytes. Octave overstates the size of an object, which must still be named."""
        self.at += size
        return self.data[self.at - size : self.at]

    def element(self) -> tuple[int, memoryview]:
        self.budget.spend(64)
        (code,) = struct.unpack(f"{self.order}I", self.take(4))
        if size := code >> 16:  # up to four bytes share their tag
            code, data = code & 0xFFFF, self.take(4)[:size]
        else:
            (size,) = struct.unpack(f"{self.order}I", self.take(4))
            data = self.take(size + -size % 8)[:size]
        if len(data) < size or code not in _DTYPES:
            raise ValueError("an array lacks its data")
        return code, data

    def numbers(self) -> np.ndarray:
        code, data = self.element()
        return np.frombuffer(data, self.order + _DTYPES[code])

    def word(self) -> str:
        return bytes(self.element()[1]).decode("latin-1")

    def array(self, within: str) -> tuple[str, Any]:
        """The next array's name and value. Only a variable has a name; the others go by their place."""
        code, size = struct.unpack(f"{self.order}II", self.take(8))
        if code != _ARRAY:
            raise ValueError("an array is missing")
        if not size:
            return within, np.zeros((0, 0))
        end, flags = self.at + size, int(self.numbers()[0])
        kind = flags & 0xFF
        if kind == _OPAQUE:
            name, _, class_name = self.word(), self.word(), self.word()
            raise object_error(within or name, class_name)
        shape, name = self.numbers().tolist(), self.word()
        name = within or name
        if kind in (_OBJECT, _FUNCTION):
            raise object_error(name, self.word() if kind == _OBJECT else "function_handle")
        if not 2 <= len(shape) <= 32 or min(shape) < 0 or not 0 < kind < _FUNCTION:
            raise ValueError("an array lacks its shape or its class")
        self.budget.spend_on(shape)
        count = math.prod(shape)
        if kind == _CELL:
            return name, cell_array(self.array(name)[1] for _ in range(count)).reshape(shape, order="F")
        if kind == _STRUCT:
            return name, self.structs(name, count)
        if kind == _CHAR:
            return name, self.text(shape)
        first = self.numbers()
        if kind == _SPARSE or (flags & _LOGICAL and self.at < end):  # Octave gives those another class
            starts = self.numbers()
            if flags & _LOGICAL:  # MATLAB writes a byte each, and calls them doubles
                code, data = self.element()
                short = len(data) < starts[-1] * np.dtype(_DTYPES[code]).itemsize
                values = np.frombuffer(data, "u1" if short else self.order + _DTYPES[code])
            else:
                values = self.completed(self.numbers(), flags)
            return name, dense(name, shape, first, starts, values)
        return name, self.completed(first, flags).reshape(shape, order="F")

    def completed(self, real: np.ndarray, flags: int) -> np.ndarray:
        return real + 1j * self.numbers().reshape(real.shape) if flags & _COMPLEX else real

    def structs(self, name: str, count: int) -> Any:
        width, names = int(self.numbers()[0]), self.word()
        self.budget.spend(64 * (count + len(names)))
        fields = [names[i : i + width].partition("\0")[0] for i in range(0, len(names), width or 1)]
        place = f"the struct {quoted(name)}"
        items = [unique(((key, self.array(key)[1]) for key in fields), place) for _ in range(count)]
        return items[0] if count == 1 else items

    def text(self, shape: list[int]) -> str | list[str]:
        code, data = self.element()
        units = np.frombuffer(data, self.order + _DTYPES[code])
        if code == _UTF8 and len(units) != math.prod(shape):  # the shape counts characters, and not bytes
            decoded = bytes(data).decode()
            wide = len(decoded) == math.prod(shape)
            units = np.frombuffer(decoded.encode(f"utf-{32 if wide else 16}-le"), "<u4" if wide else "<u2")
        self.budget.spend(64 * math.prod(shape[:-1]))
        return lines(units.reshape(shape, order="F")) if len(units) else ""


def lines(units: np.ndarray) -> str | list[str]:
    """The text of a character array in UTF-8, UTF-16 or UTF-32, without the blanks that pad its rows."""
    size = units.dtype.itemsize
    codec, rows = f"utf-{8 * size}" + "-le" * (size > 1), units.reshape(-1, units.shape[-1])
    found = [row.tobytes().decode(codec).rstrip("\0").rstrip() for row in rows.astype(f"<u{size}")]
    return found if len(found) > 1 else found[0]


def require_small(name: str, shape: Iterable[int]) -> None:
    if max(shape) > MAX_SIGNAL_SIZE:
        raise TooLargeError(f"{quoted(name)} has more than {MAX_SIGNAL_SIZE} rows or columns")


def dense(name: str, shape: list[int], rows: np.ndarray, starts: np.ndarray, values: np.ndarray) -> Any:
    """The matrix whose column j has values[k] in rows[k], for k from starts[j] up to starts[j + 1]."""
    require_small(name, shape)
    rows, starts = rows.astype(np.int64), starts.astype(np.int64)
    count, lengths = starts[-1], np.diff(starts)
    if starts[0] or len(lengths) != shape[1] or np.any(lengths < 0) or count > min(len(rows), len(values)):
        raise ValueError("a sparse matrix lacks its data")
    matrix = np.zeros(shape, np.result_type(values, float))
    places = np.ravel_multi_index((rows[:count], np.repeat(np.arange(shape[1]), lengths)), shape)
    np.add.at(matrix.reshape(-1), places, values[:count])
    return matrix


def object_error(name: str, kind: str) -> InputError:
    remedy = {
        "string": "write text in single quotes, or convert it with char or cellstr",
        "function_handle": "write the entries as text in a cell array, as in {'-1/v', 1}",
        "sym": "write the entries as text in a cell array, with arrayfun(@char, A, 'UniformOutput', false)",
    }.get(kind, "save only numbers, text in single quotes, cell arrays and structs")
    if kind in _SYSTEMS:
        remedy = (
            "take its matrices with [A, B, C, D, Ts] = ssdata(sys), split B, C and D into Bp, Bu, Cp, Cy, "
            "Dpp, Dpu, Dyp and Dyu, and save those with A and Ts"
        )
    return InputError(f"{quoted(name)} is a MATLAB {quoted(kind)} object, which cannot be read; {remedy}")


def cell_array(items: Iterable[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object)


def write(variables: Mapping[str, Any], *, compress: bool = True) -> bytes:
    """A file with these variables. Numbers become doubles, and a flat array a column."""
    parts = [_array(value, name) for name, value in variables.items()]
    if compress:
        parts = [struct.pack("<II", _COMPRESSED, len(data)) + data for data in map(zlib.compress, parts)]
    return b"MATLAB 5.0 MAT-file, written by lpvlift".ljust(116) + bytes(8) + b"\0\1IM" + b"".join(parts)


def _element(code: int, data: bytes) -> bytes:
    if 0 < len(data) <= 4:
        return struct.pack("<HH", code, len(data)) + data.ljust(4, b"\0")
    return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)


def _array(value: Any, name: str = "") -> bytes:
    if isinstance(value, dict):
        value = [value]
    shape: tuple[int, ...]
    if isinstance(value, str) or (isinstance(value, list) and isinstance(value[0], str)):
        flags, shape, parts = _CHAR, *_text([value] if isinstance(value, str) else value)
    elif isinstance(value, list):
        fields = [key.encode("latin-1") for key in value[0]]
        width = max(map(len, fields), default=0) + 1
        flags, shape = _STRUCT, (len(value), 1)
        parts = [_element(_INT32, struct.pack("<i", width))]
        parts += [_element(_INT8, b"".join(key.ljust(width, b"\0") for key in fields))]
        parts += [_array(item[key]) for item in value for key in value[0]]
    else:
        array = np.asarray(value)
        shape = array.shape if array.ndim > 1 else (array.size, min(array.size, 1))
        flat = array.ravel(order="F")
        if array.dtype == object:
            flags, parts = _CELL, [_array(item) for item in flat]
        else:
            halves = [flat.real, flat.imag] if array.dtype.kind == "c" else [flat]
            flags = _DOUBLE | _COMPLEX * (len(halves) - 1)
            parts = [_element(_FLOAT64, half.astype("<f8").tobytes()) for half in halves]
    head = [
        _element(_UINT32, struct.pack("<II", flags, 0)),
        _element(_INT32, struct.pack(f"<{len(shape)}i", *shape)),
        _element(_INT8, name.encode("latin-1")),
    ]
    return _element(_ARRAY, b"".join(head + parts))


def _text(rows: list[str]) -> tuple[tuple[int, int], list[bytes]]:
    """One unit a character, since Octave takes the shape for a count of units and SciPy for characters."""
    width = max(map(len, rows))
    text = "".join(map("".join, zip(*(row.ljust(width) for row in rows), strict=True)))
    code, codec = (_UTF16, "utf-16-le") if max(text, default="") <= "\uffff" else (_UTF32, "utf-32-le")
    return (len(rows) if width else 0, width), [_element(code, text.encode(codec, "replace"))]
