"""Sweeps on a Dask cluster.

Each thread of a Dask worker hands its tasks to a process of its own. Time limits and crashes then work
as they do locally, and a point that kills its process leaves the cluster whole.
"""

from __future__ import annotations

import contextlib
import logging
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from lpvlift.errors import InputError, LpvliftError
from lpvlift.messages import quoted
from lpvlift.sweeps.processes import Submit, Worker
from lpvlift.sweeps.tasks import Outcome, Task, code_digest, describe, outcome

CONNECT_SECONDS = 10

# On a Dask worker: the process of each sweep and thread.
_workers: dict[tuple[str, int], Worker] = {}


@contextlib.contextmanager
def cluster_pool(address: str, time_limit: float | None) -> Iterator[Submit]:
    """The workers of the scheduler at `address`."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask; install lpvlift with its extra [dask]") from None
    try:
        distributed.comm.resolve_address(address)  # a client that fails on the address's form hangs at exit
        client: Any = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = quoted(str(error), 120)
        raise InputError(
            f"no Dask scheduler answers at {quoted(address)} ({cause}); check the address"
        ) from None
    sweep = uuid.uuid4().hex
    remotes: set[Any] = set()
    lost = f"lost the Dask scheduler at {quoted(address)}; start it again, and a sweep with a store resumes"

    def submit(task: Task) -> Future[Outcome]:
        future: Future[Outcome] = Future()

        def finish(remote: Any) -> None:
            if remote.cancelled():
                future.set_exception(LpvliftError(lost))
            else:  # a fetch that the scheduler's death overtakes never returns, and must not hold up the exit
                threading.Thread(target=fetch, args=[remote], daemon=True).start()

        def fetch(remote: Any) -> None:
            try:
                future.set_result(remote.result())
            except distributed.KilledWorker:
                future.set_result(outcome("crashed", "the Dask workers that took this point died"))
            except BaseException as error:  # a cancellation is no Exception
                if remote.status == "error":
                    future.set_result(outcome("failed", describe(error)))
                else:
                    future.set_exception(LpvliftError(lost))
            remotes.discard(remote)

        try:
            remote = client.submit(_Call(sweep, task, time_limit), key=f"lpvlift-{uuid.uuid4().hex}")
            remotes.add(remote)
            remote.add_done_callback(finish)
        finally:
            if client.status != "running":  # it would queue the task for ever, or has raised
                raise LpvliftError(lost) from None
        return future

    with _without_logs(distributed.comm.CommClosedError):
        try:
            yield submit
        finally:
            with contextlib.suppress(Exception):  # the scheduler may be gone
                if client.status == "running":
                    client.cancel(list(remotes))
                    client.run(_end, sweep, on_error="ignore", callback_timeout=CONNECT_SECONDS)
            client.close()


@contextlib.contextmanager
def _without_logs(closed: type[Exception]) -> Iterator[None]:
    """Dask's client logs a lost connection with pages of traceback, where the sweep's error is one line."""

    def is_shown(record: logging.LogRecord) -> bool:
        return record.name.startswith("tornado") and not (record.exc_info and record.exc_info[0] is closed)

    with contextlib.ExitStack() as stack:
        for name in ("distributed.client", "distributed.batched", "distributed.core", "tornado.application"):
            logging.getLogger(name).addFilter(is_shown)
            stack.callback(logging.getLogger(name).removeFilter, is_shown)
        yield


class _Call:
    """A task as one opaque object, since Dask would search lists and texts for its own keys."""

    def __init__(self, sweep: str, task: Task, time_limit: float | None) -> None:
        self.sweep, self.task, self.time_limit = sweep, task, time_limit

    def __call__(self) -> Outcome:
        sweep, thread = place = (self.sweep, threading.get_ident())
        if place not in _workers:
            if self.task["code"] != code_digest():
                return outcome("failed", "this Dask worker has another version of lpvlift; install the same")
            for other in [other for other in list(_workers) if other[1] == thread]:
                if left := _workers.pop(other, None):  # by an earlier sweep whose client was killed
                    left.stop()
                    left.discard()
        return _workers.setdefault((sweep, thread), Worker()).run(self.task, self.time_limit)


def _end(sweep: str) -> None:
    for place, worker in list(_workers.items()):
        if place[0] == sweep:
            worker.stop()
