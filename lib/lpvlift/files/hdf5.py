"""MAT files of version 7.3, which are HDF5, rewritten as version 5.

A damaged file can crash or hang the HDF5 library, so it runs in a process of its own.
"""

from __future__ import annotations

import io
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from lpvlift.errors import InputError, LpvliftError, TooLargeError
from lpvlift.files import mat
from lpvlift.files.storage import MAX_FILE_BYTES, Budget

MAX_SECONDS = 60

_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from lpvlift.files.hdf5 import serve; serve()"
_ERRORS = {kind.__name__: kind for kind in (InputError, TooLargeError, LpvliftError)}
_NUMBERS = {"double", "single", "logical", "canonical empty"}
_NUMBERS |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def as_version_5(content: bytes) -> bytes:
    """Raises ValueError if the file is damaged."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)],
            input=content,
            capture_output=True,
            timeout=MAX_SECONDS,
            env=os.environ | {"HDF5_PLUGIN_PRELOAD": "::"},  # a file must not choose code to load
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"reading it did not end in {MAX_SECONDS} s") from None
    except OSError as error:
        raise LpvliftError(f"no process could be started to read version 7.3: {error}; use '-v7'") from None
    if done.returncode or not done.stdout:
        raise ValueError("".join(done.stderr.decode(errors="replace").splitlines()[-1:]) or "HDF5 crashed")
    if done.stdout.startswith(b"["):
        kind, message = json.loads(done.stdout)
        raise _ERRORS[kind](message)
    return done.stdout


def serve() -> None:
    """The process: from a file on the standard input to a file, or an error, on the standard output."""
    try:
        import h5py  # noqa: F401 (before the memory is limited)

        _limit_memory()
        answer = convert(sys.stdin.buffer.read())
    except ImportError:
        answer = json.dumps(["LpvliftError", "version 7.3 needs h5py; install it, or use '-v7'"]).encode()
    except LpvliftError as error:
        answer = json.dumps([type(error).__name__, str(error)]).encode()
    sys.stdout.buffer.write(answer)


def _limit_memory() -> None:
    if sys.platform == "linux":
        import resource

        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        limits = [used + 10 * MAX_FILE_BYTES, *resource.getrlimit(resource.RLIMIT_AS)]
        resource.setrlimit(resource.RLIMIT_AS, (min(each for each in limits if each > 0), limits[2]))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def convert(content: bytes) -> bytes:
    import h5py

    with h5py.File(io.BytesIO(content), "r") as file:
        reader = _Reader(file)
        names = [name for name in file if name not in ("#refs#", "#subsystem#")]
        return mat.write({name: reader.value(name, _member(file, name)) for name in names}, compress=False)


def _member(group: Any, name: str) -> Any:
    if type(group.get(name, getlink=True)).__name__ != "HardLink":
        raise ValueError("it links to another place")
    return group[name]


def _class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)


class _Reader:
    def __init__(self, file: Any) -> None:
        self.file, self.budget = file, Budget()

    def data(self, node: Any) -> np.ndarray:
        """A data set in MATLAB's order of dimensions."""
        if node.external or node.is_virtual:
            raise ValueError("it links to another file")
        self.budget.spend_on(node.shape, max(8, node.dtype.itemsize))
        array = np.asarray(node[()]).T
        if array.dtype.names == ("real", "imag"):
            return array["real"] + 1j * array["imag"]
        if array.dtype.kind not in "biufO":
            raise ValueError("an array does not hold numbers")
        return array

    def value(self, name: str, node: Any) -> Any:
        self.budget.spend(1000)  # references may lead to one object any number of times
        kind = _class(node)
        if not kind:
            raise ValueError("an array lacks its class")
        if kind not in {*_NUMBERS, "char", "cell", "struct"}:
            raise mat.object_error(name, kind)
        if "MATLAB_sparse" in node.attrs:
            rows, starts, values = (
                self.data(_member(node, key)).ravel() if key in node else np.zeros(0)
                for key in ("ir", "jc", "data")
            )
            shape = [int(node.attrs["MATLAB_sparse"]), len(starts) - 1]
            self.budget.spend_on(shape)
            return mat.dense(name, shape, rows, starts, values)
        if node.attrs.get("MATLAB_empty"):  # the data is the shape
            shape = self.data(node).ravel().tolist()
            self.budget.spend_on(shape)
            if 0 not in shape:
                raise ValueError("an empty array has entries")
            return "" if kind == "char" else np.zeros(shape, float if kind in _NUMBERS else object)
        if kind == "struct":
            return self.structs(node)
        array = self.data(node)
        if (array.dtype == object) != (kind == "cell"):
            raise ValueError("an array is not of its class")
        if kind == "cell":
            cells = mat.cell_array(self.value(name, self.file[each]) for each in array.flat)
            return cells.reshape(array.shape)
        return mat.lines(array) if kind == "char" else array

    def structs(self, node: Any) -> Any:
        """In a struct array, each field is an array of references that has no class."""
        stated = [b"".join(each).decode("latin-1") for each in node.attrs.get("MATLAB_fields", ())]
        if stated and sorted(stated) != sorted(node):
            raise ValueError("a struct lacks a field")
        fields = {key: _member(node, key) for key in stated or node}
        if all(map(_class, fields.values())):
            return {key: self.value(key, field) for key, field in fields.items()}
        columns = [
            [self.value(key, self.file[each]) for each in self.data(field).ravel(order="F")]
            for key, field in fields.items()
        ]
        return [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]
