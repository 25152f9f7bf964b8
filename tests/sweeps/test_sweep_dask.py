"""Sweeps on a real Dask scheduler with two workers, all on loopback."""

import contextlib
import json
import re
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import distributed
import psutil
import pytest

from lpvlift.errors import InputError, LpvliftError
from lpvlift.sweeps import cluster, engine


@pytest.fixture
def dask(rig):
    """The scheduler's address, and the processes with the scheduler first."""
    contact, processes = rig.folder / "scheduler.json", []

    def start(role, *flags):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host=127.0.0.1", *flags]
        command += ["--no-dashboard", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={contact}"]
        processes.append(subprocess.Popen(command, cwd=rig.folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port=0")
        for _ in range(2):
            start("worker", "--nthreads=1", "--no-nanny", f"--local-directory={rig.folder}")
        rig.wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_sweep_on_a_cluster_survives_bad_points_and_the_loss_of_a_worker(rig, dask, monkeypatch):
    address, processes = dask
    grid = {"a": [1, rig.INFEASIBLE, rig.RAISES, rig.HANGS, rig.KILLED, 2]}
    table = rig.sweep(grid, scheduler=address, time_limit=2, store=rig.store)
    assert list(table.status) == ["ok", "infeasible", "failed", "timeout", "crashed", "ok"]
    assert not rig.living()
    assert rig.sweep({"a": [1, 2]}, store=rig.store).reused.all()  # local sweeps share the store

    with monkeypatch.context() as patch:
        patch.setattr(engine, "code_digest", lambda: "another release")
        assert "another version of lpvlift" in rig.sweep({"a": [1]}, scheduler=address).message[0]

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(rig.sweep, {"a": [rig.WAITS]}, scheduler=address, time_limit=120)
        rig.wait_until(lambda: rig.WAITS in rig.solved())
        (solver,) = rig.living()
        host = psutil.Process(solver).parent()
        assert host.pid in [process.pid for process in processes[1:]]
        rig.release()
        host.kill()
        assert list(running.result().gamma_opt) == [rig.WAITS]

    # The scheduler dies under a call, a command that waits, and one that still hands out points.
    words = [
        sys.executable,
        "-m",
        "lpvlift",
        "sweep",
        rig.plant,
        "--bounds=gamma_opt",
        "--quiet",
        "--no-store",
    ]
    words += ["--scheduler", address]
    commands = [
        subprocess.Popen([*words, f"--grid=a={grid}"], stderr=subprocess.PIPE, text=True)
        for grid in (rig.HANGS, "1..2:50000")
    ]

    def waiting_clients(dask_scheduler):
        return sum(bool(each.wants_what) for each in dask_scheduler.clients.values())

    with ThreadPoolExecutor(1) as thread, contextlib.ExitStack() as stack:
        for command in commands:
            stack.callback(command.kill)
        stack.callback(processes[0].kill)
        running = thread.submit(rig.sweep, {"a": [rig.HANGS]}, scheduler=address, time_limit=120)
        with distributed.Client(address, set_as_default=False) as client:
            rig.wait_until(lambda: client.run_on_scheduler(waiting_clients) == 3)
        processes[0].kill()
        with pytest.raises(LpvliftError, match="lost the Dask scheduler"):
            running.result(timeout=120)
        for command in commands:
            said = command.communicate(timeout=120)[1]
            assert (
                re.fullmatch("lpvlift: error: lost the Dask scheduler.*\n", said) and command.returncode == 1
            )


def test_a_scheduler_that_does_not_answer_is_named(rig, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            rig.sweep({"a": [1]}, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_malformed_address_is_one_line(rig):
    command = [
        sys.executable,
        "-m",
        "lpvlift",
        "sweep",
        rig.plant,
        "--grid=a=1",
        "--scheduler=tpc://127.0.0.1",
    ]
    done = subprocess.run(command, cwd=rig.folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "'tpc'" in done.stderr


def test_without_dask_the_extra_is_named(rig, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"extra \[dask\]"):
        rig.sweep({"a": [1]}, scheduler="tcp://127.0.0.1:8786")
