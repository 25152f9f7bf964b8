"""MATLAB and NumPy files, turned into what a JSON plant file would hold. Nothing is unpickled."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from typing import Any

import numpy as np

from lpvlift.errors import InputError, LpvliftError, TooLargeError
from lpvlift.files.matcheck import check_structure, too_large
from lpvlift.files.storage import MAX_FILE_BYTES
from lpvlift.messages import quoted
from lpvlift.model.realization import SIGNALS
from lpvlift.model.shapes import MAX_SIGNAL_SIZE

_RESAVE = "save it again with save('plant.mat', ..., '-v7')"
_REFUSED = {
    b"\x89HDF": f"this is an HDF5 file, which cannot be read; {_RESAVE}",
    b"# Created by Octave": f"this is Octave's text format, which cannot be read; {_RESAVE}",
    b"Octave-1-": f"this is Octave's binary format, which cannot be read; {_RESAVE}",
    b"\x93NUMPY": "this .npy file holds one unnamed array; use numpy.savez('plant.npz', A=A, Bu=Bu, ...)",
    b"\x80": "this looks like a pickle, which could run code; use save_plant or numpy.savez instead",
}
# Parallel lists, for files that cannot nest: each variable's field in "parameters".
_COLUMNS = {f"parameter_{field}s": field for field in ("name", "range", "repeat", "offset")}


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
        variables = _read_mat(content) if suffix == ".mat" else _read_npz(content)
    except LpvliftError:
        raise
    except Exception as error:  # the readers report damage by a dozen kinds of exception
        raise InputError(
            f"this is not a {suffix} file, or it is damaged ({quoted(str(error))}); save it again"
        ) from None
    return _nested(variables)


def _read_npz(content: bytes) -> dict[str, Any]:
    variables = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise too_large()
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name in ("arr_0", "indptr"):
                raise InputError("the arrays have no names; use numpy.savez('plant.npz', A=A, Bu=Bu, ...)")
            with archive.open(member) as file:
                try:
                    array = np.lib.format.read_array(file, allow_pickle=False)
                except ValueError as error:
                    if "pickle" not in str(error):
                        raise
                    raise InputError(
                        f"{quoted(name)} is a pickled Python object, which could run code and is never "
                        "loaded; save arrays of numbers or of text, and a sparse matrix as its .toarray()"
                    ) from None
            if array.size > MAX_FILE_BYTES:
                raise too_large()
            array = array.astype(str) if array.dtype.kind == "S" else array
            variables[name] = array.tolist() if array.dtype.kind == "U" or not array.ndim else array
    return variables


def _read_mat(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if content[124:128] in (b"\0\2IM", b"\2\0MI"):  # the header's version, in either byte order
        raise InputError(f"this is a MATLAB v7.3 file, which is HDF5 and cannot be read; {_RESAVE}")
    check_structure(content)
    file: Any = io.BytesIO(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of objects, which get an error of their own below
        loaded = loadmat(file)
    variables = {name: _plain(name, value) for name, value in loaded.items() if not name.startswith("__")}
    if len(variables) == 1 and isinstance(only := next(iter(variables.values())), dict):
        variables = variables if "matrices" in variables else only  # one struct may hold everything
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
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if isinstance(value, MatlabFunction | MatlabObject | MatlabOpaque):
        raise _object_error(name, value)
    if hasattr(value, "toarray"):
        if max(value.shape) > MAX_SIGNAL_SIZE:
            raise TooLargeError(f"{quoted(name)} has more than {MAX_SIGNAL_SIZE} rows or columns")
        value = value.tocsc()
        value.check_format()
        value = value.toarray()
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names:
        structs = [{field: _plain(field, item[field]) for field in value.dtype.names} for item in value.flat]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype.kind == "O":  # a cell array, which keeps its rows only if it is a matrix
        if name in SIGNALS:
            return [[_plain(name, item) for item in row] for row in value]
        return [_plain("A" if name == "vertices" else name, item) for item in value.flat]
    if value.dtype.kind == "U":
        lines = [str(line).rstrip() for line in value.flat]
        return lines if len(lines) > 1 else "".join(lines)
    return None if value.shape == (0, 0) else value.item() if value.size == 1 else value


def _object_error(name: str, value: Any) -> InputError:
    kind = getattr(value, "classname", None) or "function_handle"
    if type(value).__name__ == "MatlabOpaque":
        # Before SciPy 1.18 the fields are (variable, type system, class, data); since, the last three.
        texts = [item.decode("latin-1") if isinstance(item, bytes) else item for item in value.flat[0]]
        name, kind = (texts[0] if len(texts) > 3 else "") or name, texts[-2]
    remedy = {
        "string": "write text in single quotes, or convert it with char or cellstr",
        "function_handle": "write the entries as text in a cell array, as in {'-1/v', 1}",
    }.get(str(kind), "take its matrices with [A, B, C, D] = ssdata(sys), and save them as A, Bp, Bu, Cp, ...")
    return InputError(
        f"{quoted(name)} is a MATLAB {quoted(kind)} object, which only MATLAB can read; {remedy}"
    )


def _nested(variables: dict[str, Any]) -> dict[str, Any]:
    """Move loose matrices into "matrices", and parallel lists into "parameters" and "constants"."""
    # A name like a matrix's goes with them, where a misspelt one is offered the nearest matrix.
    loose = {key: value for key, value in variables.items() if re.fullmatch(r"[A-D]\w{0,3}", key)}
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
        rows: list[dict[str, Any]] = [{} for _ in range(np.size(np.array(lists[first], dtype=object)))]
        for key, given in lists.items():
            entries, width = np.array(given, dtype=object), 2 if columns[key] == "range" else 1
            if entries.size != width * len(rows) or (len(rows) > 1 < width and entries.shape[-1] != 2):
                raise InputError(f"{key} must have a row of {width} for each of the {len(rows)} {first}")
            for row, items in zip(rows, entries.reshape(-1, width).tolist(), strict=True):
                row[columns[key]] = items if width > 1 else items[0]
        return rows

    if loose or "matrices" not in data:
        put("matrices", loose, "loose matrices")
    if data.keys() & _COLUMNS:
        put("parameters", table(_COLUMNS), "parameter_names")
    if data.keys() & {"constant_names", "constant_values"}:
        rows = table({"constant_names": "name", "constant_values": "value"})
        constants = {str(row["name"]): row.get("value") for row in rows}
        if len(constants) < len(rows):
            raise InputError("constant_names holds a name twice; keep one")
        put("constants", constants, "constant_names")
    return data
