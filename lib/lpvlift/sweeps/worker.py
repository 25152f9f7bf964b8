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

from lpvlift.sweeps.tasks import Task, solve

_PR_SET_PDEATHSIG = 1


def serve() -> None:
    """Answer tasks until the parent closes the pipe or dies.

    During a solve a thread waits on the pipe, to notice that. On Windows, loading a native library hangs
    while a thread waits on the standard input (NumPy's issue 24290). So the imports come first, and the pipe
    is no longer the standard input.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    if sys.platform == "linux":  # this also ends a solver that never releases the interpreter
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a solver prints must not get among the answers
    received: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        received.put(tasks.readline() or os._exit(0))

    listen()
    while True:
        task = json.loads(received.get())
        for name in _modules(task):  # this takes long, and must not count against the time limit
            importlib.import_module(name)
        threading.Thread(target=listen, daemon=True).start()
        answers.write("\nstarted\n")
        answers.write(json.dumps(solve(task)) + "\n")


def _modules(task: Task) -> list[str]:
    """The native modules that the library imports only when a solve needs them."""
    return ["scipy.optimize"] + ["cvxpy"] * (task["options"].get("solver", "builtin") != "builtin")
