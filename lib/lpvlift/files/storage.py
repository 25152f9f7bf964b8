"""Reading and writing files: the one place that decodes text and JSON, and atomic writes."""

from __future__ import annotations

import contextlib
import json
import math
import os
import re
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lpvlift.errors import InputError, TooLargeError
from lpvlift.messages import quoted

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 100_000_000
MAX_BRACKETS = 5_000_000  # lists and objects of a JSON file, each of which takes about 100 bytes


class Budget:
    """The bytes that a file may still unpack to. A reader spends them before it takes the memory."""

    def __init__(self) -> None:
        self.left = MAX_FILE_BYTES

    def spend(self, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise TooLargeError(
                f"the file unpacks to more than {MAX_FILE_BYTES // 10**6} MB; save only the plant"
            )

    def spend_on(self, shape: Iterable[int], each: int = 8) -> None:
        """An empty array counts by its other dimensions, since each of its rows may become a list."""
        self.spend(each * math.prod(max(int(length), 1) for length in shape))


def unique(pairs: Iterable[tuple[str, Any]], place: str) -> dict[str, Any]:
    """The pairs as a dict, in which no value hides another."""
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:
            raise InputError(f"{place} has {quoted(key)} twice; keep one")
        data[key] = value
    return data


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the path of a file, not {quoted(path)}")
    return Path(os.path.expanduser(path))


def read_bytes(path: PathLike) -> bytes:
    """The content of a file of at most `MAX_FILE_BYTES`."""
    try:
        with as_path(path).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r}: {error.strerror}; check the path") from None
    if len(content) > MAX_FILE_BYTES:
        raise TooLargeError(f"{str(path)!r} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
    return content


def _decoded(content: bytes, path: PathLike) -> str:
    """Text in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with LF line ends."""
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{str(path)!r} is not Unicode text (byte 0x{error.object[error.start]:02x} in line {line}); "
            "save it as UTF-8"
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: PathLike) -> Any:
    """The data of a JSON file. Duplicate keys, NaN and infinities are refused."""
    return parse_json(read_bytes(path), path)


def parse_json(content: bytes, path: PathLike) -> Any:
    """As `read_json`, for content that was read from `path` already."""
    text, origin = _decoded(content, path), repr(str(path))
    if text.count("[") + text.count("{") > MAX_BRACKETS:
        raise TooLargeError(f"{origin} has more than {MAX_BRACKETS} lists and objects")
    if not text.strip():
        raise InputError(f"{origin} is empty; it must hold JSON")
    try:
        data = json.loads(text, object_pairs_hook=lambda pairs: unique(pairs, f"an object in {origin}"))
        place = _non_finite(data)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{origin} is not valid JSON at line {error.lineno}, column {error.colno}: {_syntax_fault(error)}"
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{origin} is nested too deeply, or has a number with too many digits") from None
    if place is not None:
        raise InputError(f"{origin} has a NaN or an infinite value at {place or 'its top'}; use a number")
    return data


def _syntax_fault(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if re.match(r",\s*[]}]", after) or (before.endswith(",") and after[:1] in ("]", "}")):
        return "remove the comma before the closing bracket"
    if after.startswith(("//", "/*", "#", "%")):
        return "JSON has no comments; remove it"
    if after[:1] in ("'", "\u201c", "\u201d", "\u2018"):
        return 'text needs straight double quotes, "like this"'
    if not after.strip():
        return "the text ends too early; look for a missing bracket"
    return f"{error.msg.lower()} near {quoted(after.splitlines()[0][:20])}; expressions need double quotes"


def _non_finite(data: Any) -> str | None:
    """Where the first NaN or infinity is, as a chain of subscripts."""
    if isinstance(data, float):
        return None if math.isfinite(data) else ""
    if isinstance(data, list):
        with contextlib.suppress(TypeError, OverflowError):
            if math.isfinite(sum(data)):  # a row of numbers, at a stroke
                return None
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            if (place := _non_finite(value)) is not None:
                return f"[{quoted(key)}]{place}"
    return None


def require_format(data: Any, kind: str, version: int) -> int:
    """The version of `data`, which must be an object whose "format" is `kind`/1 up to `kind`/`version`."""
    expected = f'"format": "{kind}/{version}"'
    if not isinstance(data, dict):
        raise InputError(f"expected a JSON object with {expected}")
    if "format" not in data:
        raise InputError(f'the key "format" is missing; add {expected}')
    found = data["format"]
    match = re.fullmatch(
        rf"{re.escape(kind)}/([1-9]\d{{0,8}})", found.strip() if isinstance(found, str) else ""
    )
    if not match:
        raise InputError(f"the format is {quoted(found)}, but {expected} is expected here")
    if int(match[1]) > version:
        raise InputError(f"the format {found!r} is newer than {kind}/{version}; upgrade lpvlift to read it")
    return int(match[1])


def is_read_only(path: PathLike) -> bool:
    """By its mode too, which does not bind root."""
    return os.path.exists(path) and not (os.access(path, os.W_OK) and os.stat(path).st_mode & 0o222)


def require_replaceable(path: PathLike) -> None:
    """Renaming a new file over an old one asks only the folder's permission, so look at the file first."""
    target = as_path(path)
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"cannot write {str(path)!r}: it is not a regular file; give a file's name")
    if is_read_only(target):
        raise InputError(
            f"cannot write {str(path)!r}: it is read-only; make it writable, or give another name"
        )


def write_atomically(path: PathLike, content: str | bytes) -> Path:
    """Write a file so that a reader, or a crash, sees the old content or the new and nothing between."""
    given = as_path(path)
    target = Path(os.path.realpath(given))
    temporary = target.parent / f".{uuid.uuid4().hex}.tmp"
    require_replaceable(path)
    try:
        with temporary.open("xb") as file:
            file.write(content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"cannot write {str(path)!r}: {error.strerror}; check the folder") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    return given


def write_json(path: PathLike, data: Any) -> Path:
    """Write JSON atomically, with each row of a matrix on a line of its own. Floats read back exactly."""
    if (place := _non_finite(data)) is not None:
        raise InputError(f"cannot write {str(path)!r}: JSON cannot hold the NaN or infinity at {place}")
    return write_atomically(path, _layout(data, "") + "\n")


def _layout(data: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(data, dict) and data:
        lines = [f"{inner}{_layout(str(key), '')}: {_layout(value, inner)}" for key, value in data.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(data, list) and any(isinstance(item, list | dict) for item in data):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in data) + f"\n{indent}]"
    return json.dumps(data, ensure_ascii=False)
