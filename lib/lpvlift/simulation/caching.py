"""Remembering frozen systems and their exponentials during one call."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

_CACHED = 512


def cached(function: Callable[..., Any]) -> Callable[..., Any]:
    """Remember the latest results of a function whose first argument is a flat array."""
    remembered = lru_cache(_CACHED)(lambda key, *rest: function(np.frombuffer(key), *rest))
    return lambda p, *rest: remembered(p.tobytes(), *rest)
