"""The progress bar of a sweep."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Callable[[], object]]:
    """Gives the function to call for each finished point."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shown and hasattr(shell, "kernel"):
        yield _NotebookBar(total).advance
        return
    from tqdm import tqdm

    interval = 0.1 if sys.stderr and sys.stderr.isatty() else 10  # a log should stay short
    with tqdm(total=total, unit="point", disable=not shown, mininterval=interval, miniters=1) as bar:
        yield bar.update


class _NotebookBar:
    """Plain HTML with no timings: it needs no widget, and a saved notebook is the same after every run."""

    def __init__(self, total: int) -> None:
        from IPython.display import DisplayHandle

        self.total, self.done, self.drawn = total, 0, 0.0
        self.handle = DisplayHandle()
        self.handle.display(self._content(), raw=True)

    def advance(self) -> None:
        self.done += 1
        if self.done == self.total or time.monotonic() - self.drawn > 0.2:
            self.drawn = time.monotonic()
            self.handle.update(self._content(), raw=True)

    def _content(self) -> dict[str, str]:
        bar = f'<progress value="{self.done}" max="{self.total}"></progress>'
        return {
            "text/html": f"{bar} {self.done} of {self.total} points",
            "text/plain": f"Sweep of {self.total} points",
        }
