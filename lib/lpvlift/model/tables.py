"""Short tables of labels and values, for Jupyter and for a terminal. Users' text stays text."""

from __future__ import annotations

import html
from collections.abc import Iterable


def printable(value: object) -> str:
    """`value` as one line of text, with control characters spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in " ".join(str(value).split()))


def html_table(title: str, rows: Iterable[tuple[str, object]]) -> str:
    """A table of (label, value) rows for `_repr_html_`. Everything is escaped."""

    def escaped(value: object) -> str:
        return html.escape(printable(value))

    left = 'style="text-align: left"'
    body = "".join(f"<tr><th {left}>{escaped(k)}</th><td {left}>{escaped(v)}</td></tr>" for k, v in rows)
    head = f'<thead><tr><th colspan="2" {left}>{escaped(title)}</th></tr></thead>'
    # The classes keep MathJax from reading a user's $...$ as a formula.
    return f'<table class="tex2jax_ignore mathjax_ignore">{head}<tbody>{body}</tbody></table>'


def text_table(title: str, rows: Iterable[tuple[str, object]]) -> str:
    """The same table as aligned plain text."""
    cells = [(printable(label), printable(value)) for label, value in rows]
    width = max((len(label) for label, _ in cells), default=0)
    return "\n".join([printable(title), *(f"  {label:<{width}}  {value}" for label, value in cells)])
