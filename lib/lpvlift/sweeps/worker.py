"""The program of a worker process: it reads tasks and writes outcomes, a line of JSON each."""

from __future__ import annotations

import ctypes
import importlib
import json
import os
import queue
import signal
import sys
import threading

from lpvlift.sweeps.tasks import solve

_PR_SET_PDEATHSIG = 1


def serve() -> None:
    """Answer tasks until the parent closes the pipe or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    if sys.platform == "linux":  # this also ends a solver that never releases the interpreter
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # what a solver prints must not get among the answers
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            lines.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        task = json.loads(lines.get())
        if task["options"].get("solver", "builtin") != "builtin":
            importlib.import_module("cvxpy")  # this takes long, and must not count against the time limit
        answers.write("\nstarted\n")
        answers.write(json.dumps(solve(task)) + "\n")
