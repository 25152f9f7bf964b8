"""On Windows, loading a native module hangs while another thread waits on the standard input."""

import json
import subprocess
import sys

import lpvlift as ll
from lpvlift.files.plants import plant_to_dict

PROGRAM = """
import os, sys, threading

def watch(event, arguments):
    if event == "import" and arguments[1] and threading.active_count() > 1:  # only native modules name a file
        os.write(2, f"late: {arguments[0]}\\n".encode())

def report(task):
    return solve(task) | {"stdin": os.read(0, 1).decode()}  # this would block on the pipe

sys.addaudithook(watch)
from lpvlift.sweeps import worker
solve, worker.solve = worker.solve, report
worker.serve()
"""


def test_native_modules_are_imported_before_a_thread_waits():
    plant = plant_to_dict(ll.example_plant("polytopic"))
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", PROGRAM], text=True, **pipes) as worker:
        for bound, options in [
            ("gamma", {}),
            ("floor", {}),
            ("gamma_opt", {"solver": "clarabel", "time_scale": 1}),
        ]:
            print(
                json.dumps({"bound": bound, "plant": plant, "options": options}),
                file=worker.stdin,
                flush=True,
            )
            answer = json.loads(next(line for line in worker.stdout if line.startswith("{")))
            assert (answer["status"], answer["stdin"]) == ("ok", "")
        assert "late" not in worker.communicate()[1]
    assert worker.returncode == 0
