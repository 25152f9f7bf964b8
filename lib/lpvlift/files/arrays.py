"""MATLAB and NumPy files, turned into what a JSON plant file would hold. Nothing is unpickled."""

from __future__ import annotations

import io
import math
import re
import warnings
import zipfile
from typing import Any

import numpy as np

from lpvlift.errors import InputError, LpvliftError, TooLargeError
from lpvlift.files import hdf5, mat
from lpvlift.files.storage import Budget, unique
from lpvlift.messages import quoted
from lpvlift.model.realization import SIGNALS
from lpvlift.model.shapes import MAX_SIGNAL_SIZE

_RESAVE = "save it again with save('plant.mat', ..., '-v7')"
_REFUSED = {
    b"\x89HDF": f"this is an HDF5 file that MATLAB did not write, and cannot be read; {_RESAVE}",
    b"\x1f\x8b": "this is a gzip file; unpack it, or in Octave save it with '-v7' and no '-zip'",
    b"# Created by Octave": f"this is Octave's text format, which cannot be read; {_RESAVE}",
    b"Octave-1-": f"this is Octave's binary format, which cannot be read; {_RESAVE}",
    b"\x93NUMPY": "this .npy file holds one unnamed array; use numpy.savez('plant.npz', A=A, Bu=Bu, ...)",
    b"\x80": "this looks like a pickle, which could run code; use save_plant or numpy.savez instead",
}
# Parallel lists, for files that cannot nest: each variable's field in "parameters".
_COLUMNS = {f"parameter_{field}s": field for field in ("name", "range", "repeat", "offset", "rate")}


def read_arrays(content: bytes, suffix: str) -> dict[str, Any] | None:
    """The plant file's data if `content` is a .mat or .npz file, and None if it is for the JSON reader."""
    for start, message in _REFUSED.items():
        if content.startswith(start):
            raise InputError(message)
    if content.startswith((b"PK", b"MATLAB")):  # the content knows better than the name
        suffix = ".npz" if content.startswith(b"PK") else ".mat"
    if suffix not in (".mat", ".npz"):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # of overflow, which the plant's checks report
            variables = _read_mat(content) if suffix == ".mat" else _read_npz(content)
    except LpvliftError:
        raise
    except Exception as error:  # the readers report damage by a dozen kinds of exception
        raise InputError(
            f"this is not a {suffix} file, or it is damaged ({quoted(str(error))}); save it again"
        ) from None
    return _nested(variables)


def _read_npz(content: bytes) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = unique(
            ((each.filename.removesuffix(".npy"), each) for each in archive.infolist()), "the file"
        )
        if members.keys() & {"arr_0", "indptr"}:
            raise InputError("the arrays have no names; use numpy.savez('plant.npz', A=A, Bu=Bu, ...)")
        Budget().spend(sum(member.file_size for member in members.values()))
        return {name: _read_npy(name, archive, member) for name, member in members.items()}


def _read_npy(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    """An array is judged by its header, before it is unpacked."""
    npy = np.lib.format
    with archive.open(member) as file:
        is_first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise InputError(
                f"{quoted(name)} is a pickled Python object, which could run code and is never "
                "loaded; save arrays of numbers or of text, and a sparse matrix as its .toarray()"
            )
        if dtype.kind not in "biufcSU":
            raise InputError(f"{quoted(name)} has the type {quoted(str(dtype))}; save numbers or text")
        if math.prod(max(length, 1) for length in shape) > MAX_SIGNAL_SIZE**2:
            raise TooLargeError(
                f"{quoted(name)} has the shape {quoted(shape)}; the limit is "
                f"{MAX_SIGNAL_SIZE} x {MAX_SIGNAL_SIZE} entries"
            )
        if file.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError("an array has the wrong length")
        file.seek(0)
        array = npy.read_array(file, allow_pickle=False)
    array = np.char.decode(array, "utf-8") if dtype.kind == "S" else array
    return array.tolist() if array.dtype.kind == "U" or not array.ndim else array


def _read_version_4(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    file: Any = io.BytesIO(content)
    budget, variables = Budget(), {}
    for shape in unique(((name, shape) for name, shape, _ in whosmat(file)), "the file").values():
        budget.spend_on(shape)
    for name, value in loadmat(file).items():
        if hasattr(value, "toarray"):
            mat.require_small(name, value.shape)
            value = value.toarray()
        elif value.dtype.kind == "U":
            lines = [str(line).rstrip() for line in value.flat]
            value = lines if len(lines) > 1 else "".join(lines)
        variables[name] = value
    return variables


def _read_mat(content: bytes) -> dict[str, Any]:
    if content[124:128] in (b"\0\2IM", b"\2\0MI") and content.startswith(b"MATLAB"):  # in either byte order
        content = hdf5.as_version_5(content)
    variables = _plain("", _read_version_4(content) if 0 in content[:4] else mat.read(content))
    if len(variables) == 1 and isinstance(only := next(iter(variables.values())), dict):
        variables = variables if "matrices" in variables else only  # one struct may hold everything
    for group in (variables, variables.get("matrices")):
        for name, array in group.items() if isinstance(group, dict) else ():
            if name in (*SIGNALS, "E", "blocks") and isinstance(array, np.ndarray) and array.ndim > 2:
                group[name] = np.moveaxis(array, (0, 1), (-2, -1))  # MATLAB has a grid's axes last
    vertices = variables.get("vertices")
    if isinstance(vertices, np.ndarray) and vertices.ndim == 3:
        variables["vertices"] = np.moveaxis(vertices, 2, 0)  # as cat(3, V1, V2, ...) stacks them
    elif isinstance(vertices, np.ndarray) and 1 in vertices.shape:
        variables["vertices"] = vertices.ravel()
    elif isinstance(vertices, list):
        variables["vertices"] = [[[V]] if np.isscalar(V) else V for V in vertices]
    return variables


def _plain(name: str, value: Any) -> Any:
    """A MATLAB value as dicts, lists, text, numbers and numeric arrays."""
    if isinstance(value, dict):
        return {field: _plain(field, item) for field, item in value.items()}
    if isinstance(value, list):
        return [_plain(name, item) for item in value]
    if isinstance(value, str):
        return value
    if value.dtype == object:  # a cell array, which keeps its rows only if it is a matrix
        if name in SIGNALS or name == "E":
            return [[_plain(name, item) for item in row] for row in value]
        return [_plain("A" if name == "vertices" else name, item) for item in value.flat]
    return None if value.shape == (0, 0) else value.item() if value.size == 1 else value


def _nested(variables: dict[str, Any]) -> dict[str, Any]:
    """Move loose matrices into "matrices", and parallel lists into "parameters" and "constants"."""
    # A name like a matrix's goes with them, where a misspelt one is offered the nearest matrix.
    loose = {key: value for key, value in variables.items() if re.fullmatch(r"[A-D]\w{0,3}|E", key)}
    data = {key: value for key, value in variables.items() if key not in loose}

    def put(key: str, value: Any, origin: str) -> None:
        if key in data:
            raise InputError(f'the file has both "{key}" and {origin}; keep one')
        data[key] = value

    def table(columns: dict[str, str]) -> list[dict[str, Any]]:
        lists = {key: data.pop(key) for key in columns if key in data}
        first = next(iter(columns))
        if first not in lists:
            raise InputError(f"the file has {next(iter(lists))} but no {first}; add it")
        for key, given in lists.items():
            if isinstance(given, list) and any(isinstance(item, np.ndarray) for item in given):
                lists[key] = [np.ravel(item).tolist() for item in given]  # a cell array of ranges
        count = np.size(np.array(lists[first], dtype=object))
        if count > 50 * MAX_SIGNAL_SIZE:
            raise TooLargeError(f"{first} has {count} entries; the limit is {50 * MAX_SIGNAL_SIZE}")
        rows: list[dict[str, Any]] = [{} for _ in range(count)]
        for key, given in lists.items():
            entries, width = np.array(given, dtype=object), 2 if columns[key] == "range" else 1
            if columns[key] == "rate" and entries.size == 2 * len(rows):
                width = 2
            if entries.size != width * len(rows) or (len(rows) > 1 < width and entries.shape[-1] != 2):
                raise InputError(f"{key} must have a row of {width} for each of the {len(rows)} {first}")
            for row, items in zip(rows, entries.reshape(-1, width).tolist(), strict=True):
                row[columns[key]] = items if width > 1 else items[0]
        return rows

    if loose or "matrices" not in data:
        put("matrices", loose, "loose matrices")
    if data.keys() & _COLUMNS:
        parameters = table(_COLUMNS)
        for row in parameters:
            if f"points_{row['name']}" in data:
                row["points"] = data.pop(f"points_{row['name']}")
            if row.get("rate") in (math.inf, [-math.inf, math.inf]):  # an array has no place for None
                del row["rate"]
        put("parameters", parameters, "parameter_names")
    if data.keys() & {"constant_names", "constant_values"}:
        rows = table({"constant_names": "name", "constant_values": "value"})
        if not all(isinstance(row["name"], str) for row in rows):
            raise InputError("constant_names must hold text")
        constants = unique(((row["name"], row.get("value")) for row in rows), "constant_names")
        put("constants", constants, "constant_names")
    return data
