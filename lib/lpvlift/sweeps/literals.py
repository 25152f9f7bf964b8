"""Values typed as text, on a command line or as notebook parameters. Nothing is evaluated."""

from __future__ import annotations

import ast
import json
import re
import warnings
from fractions import Fraction
from typing import Any

from lpvlift.errors import InputError
from lpvlift.files.storage import unique
from lpvlift.messages import quoted

MAX_LENGTH = 200_000  # characters
MAX_COUNT = 100_000  # values of a range

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_RANGE = re.compile(rf"({_NUMBER})\s*\.\.\s*({_NUMBER})\s*:\s*(\d{{1,9}})")
_WORDS = {"true": True, "false": False, "none": None, "null": None}


def parse_scalar(text: str) -> Any:
    """The number, boolean or None that `text` spells, or else the text without its quotes."""
    word = text.strip()
    if len(word) > 1 and word[0] == word[-1] and word[0] in "'\"":
        return word[1:-1]
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return _WORDS.get(word.lower(), word)


def parse_value(text: str) -> Any:
    """A list or a dict if `text` is bracketed, otherwise a scalar."""
    if text.lstrip().startswith("{"):
        value = _literal(text.strip())
        if not isinstance(value, dict):
            raise InputError(f'{quoted(text)} is not a mapping; write it like {{"a": 1.2}}')
        return value
    return parse_list(text) if text.lstrip().startswith(("[", "(")) else parse_scalar(text)


def parse_list(text: str) -> list[Any]:
    """A list from "1,2", "[1, 2]", "(1, 2)", "[1. 2.]", "full,dg", or "0.4..1.4:11" for 11 even steps."""
    text = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text.strip())  # NumPy scalars inside a printed tuple
    if match := _RANGE.fullmatch(text):
        return _evenly_spaced(Fraction(match[1]), Fraction(match[2]), int(match[3]))
    if re.fullmatch(r"[-+\d.eE :]+", text) and (":" in text or ".." in text):
        raise InputError(f"{quoted(text)} is not a range; write FIRST..LAST:COUNT, such as 0.4..1.4:11")
    if re.search(r"(^|[\s,])\.\.\.([\s,]|$)", text):
        raise InputError(f"{quoted(text)} leaves values out; pass a list, such as array.tolist()")
    if "," not in text and re.fullmatch(r"[-+\d.eE\s\[\]]+", text):  # as NumPy prints an array
        text = re.sub(r"(?<=[\d.\]])\s+(?=[-+\d.\[])", ",", text)
    if isinstance(value := _literal(text), list | tuple):
        return _with_lists(value)
    if isinstance(value, dict):
        return [value]
    bracketed = text[:1] + text[-1:] in ("[]", "()")
    inner = text[1:-1].strip() if bracketed else text
    if re.search(r"[\[\]{}]", inner):
        raise InputError(f"{quoted(text)} is not a list; check its brackets, and put quotes around text")
    words = inner.split() if bracketed and "," not in inner else inner.removesuffix(",").split(",")
    if inner and not all(word.strip() for word in words):
        raise InputError(f"{quoted(text)} has an empty entry; remove a comma")
    return [parse_scalar(word) for word in words] if inner else []


def _evenly_spaced(first: Fraction, last: Fraction, count: int) -> list[float]:
    """Computed exactly, so that 0.4..1.4:6 holds 0.6 and not 0.6000000000000001."""
    if not 2 <= count <= MAX_COUNT:
        raise InputError(f"a range must have from 2 to {MAX_COUNT} values, not {count}")
    try:
        return [float(first + (last - first) * i / (count - 1)) for i in range(count)]
    except OverflowError:
        raise InputError("an end of the range is too large for floating point") from None


def _literal(text: str) -> Any:
    """The JSON or Python literal that `text` is, or None."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"a value is longer than the limit of {MAX_LENGTH} characters")
    if "' '" in text and "," not in text:  # Python would join the words of a printed array
        return None
    for read in (_json, _python):
        try:
            with warnings.catch_warnings(action="ignore"):
                return read(text)
        except InputError:
            raise
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    return None


def _json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=lambda pairs: unique(pairs, quoted(text)))


def _python(text: str) -> Any:
    tree = ast.parse(text.lstrip(" \t"), mode="eval")
    value = ast.literal_eval(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.Dict):
            unique(((ast.literal_eval(key), None) for key in node.keys if key), quoted(text))
    return value


def _with_lists(value: Any) -> Any:
    return [_with_lists(item) for item in value] if isinstance(value, list | tuple) else value
