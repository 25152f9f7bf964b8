"""Worker processes, seen from the parent.

A worker is a fresh interpreter that never imports the user's ``__main__``, so scripts need no guard.
Each has one task at a time, so a crash or a time-out costs that task alone.
docs/sweeps.md says why the pool is not a library's.
"""

from __future__ import annotations

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO

from lpvlift.sweeps.tasks import Outcome, Task, outcome

Submit = Callable[[Task], Future[Outcome]]

_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from lpvlift.sweeps.worker import serve; serve()"
_LIBRARIES = ("OPENBLAS", "OMP", "MKL", "BLIS", "RAYON")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _LIBRARIES} | {"VECLIB_MAXIMUM_THREADS": "1"}


class Worker:
    """A process that is started when needed, and again after a crash. It dies with the starting thread."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._log: IO[bytes] | None = None
        self._lock = threading.Lock()
        self._stopped = False

    def run(self, task: Task, time_limit: float | None) -> Outcome:
        try:
            process = self._started()
        except OSError as error:
            return outcome("crashed", f"no worker could be started: {error}")
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError):  # a dead worker shows in the next line
            process.stdin.write(json.dumps(task).encode() + b"\n")
            process.stdin.flush()
        if not any(line.strip() == b"started" for line in process.stdout):
            return outcome("crashed", f"before it began to solve, the worker {self.discard()}")
        started = time.perf_counter()
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            process.kill()

        timer = threading.Timer(min(time_limit or 0, threading.TIMEOUT_MAX), expire)
        timer.daemon = True
        if time_limit is not None:
            timer.start()
        line = process.stdout.readline()
        timer.cancel()
        if timer.is_alive():
            timer.join()
        seconds = time.perf_counter() - started
        answered = line.endswith(b"\n")
        ending = self.discard() if expired.is_set() or not answered else ""
        if answered:
            return json.loads(line)
        if expired.is_set():
            return outcome("timeout", f"stopped at the time limit of {time_limit:g} s", seconds)
        return outcome("crashed", f"the worker {ending}", seconds)

    def stop(self) -> None:
        """End the process for good. Any thread may call this; a running task returns as crashed."""
        with self._lock:
            self._stopped = True
            if self._process:
                self._process.kill()
                self._process.wait()

    def discard(self) -> str:
        """End the process, release its pipes, and say how it ended. Not while a task is running."""
        with self._lock:
            process, log, self._process, self._log = self._process, self._log, None, None
        if process is None or log is None:
            return ""
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(0.2)  # one that is on its way out keeps its own exit code
        process.kill()
        code = process.wait()
        for pipe in filter(None, (process.stdin, process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
        with log:
            log.seek(max(0, log.seek(0, os.SEEK_END) - 300))
            last = log.read().decode(errors="replace").strip().splitlines()[-1:]
        names = {-number.value: number.name for number in signal.Signals}
        how = f"was killed by {names[code]}" if code in names else f"ended with exit code {code}"
        hint = ", perhaps for lack of memory" if names.get(code) == "SIGKILL" else ""
        return ": ".join([how + hint, *last])

    def _started(self) -> subprocess.Popen[bytes]:
        if self._process and self._process.poll() is None:
            return self._process
        self.discard()
        with self._lock:
            if self._stopped:
                raise OSError("the sweep has ended")
            self._log = tempfile.TemporaryFile()  # noqa: SIM115 (lives as long as the process)
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                env=os.environ | _ONE_THREAD,
            )
        return process


@contextlib.contextmanager
def local_pool(count: int, time_limit: float | None) -> Iterator[Submit]:
    """Up to `count` workers on this machine. None outlives the context."""
    workers: list[Worker] = [Worker() for _ in range(count)]
    unassigned, own = list(workers), threading.local()

    def run(task: Task) -> Outcome:
        if not hasattr(own, "worker"):
            own.worker = unassigned.pop()
        return own.worker.run(task, time_limit)

    threads = ThreadPoolExecutor(count, thread_name_prefix="lpvlift-sweep")
    try:
        yield lambda task: threads.submit(run, task)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.stop()
        threads.shutdown()
        for worker in workers:
            worker.discard()
