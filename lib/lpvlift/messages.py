"""Pieces of one-line error messages."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from lpvlift.errors import InputError


def quoted(value: object, limit: int = 60) -> str:
    """A user's value as it fits into a one-line message."""
    try:
        text = " ".join(line.strip() for line in repr(value).splitlines())
    except (ValueError, RecursionError):  # an integer of thousands of digits, or lists nested as deep
        text = f"<{type(value).__name__}>"
    return text if len(text) <= limit else text[: limit - 3] + "..."


def unknown(kind: str, name: object, known: Iterable[str], remedy: str = "") -> InputError:
    """The error for a name that is not among `known`. It offers `remedy`, or else the nearest right one."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).casefold()[:100], folded, n=1, cutoff=0.5)
    guess = f" (did you mean {quoted(folded[nearest[0]])}?)" if nearest else ""
    guess = f" ({remedy})" if remedy else guess
    choices = f"choose from {quoted(names, 200)}" if names else "there are none"
    return InputError(f"unknown {kind} {quoted(name)}{guess}; {choices}")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
