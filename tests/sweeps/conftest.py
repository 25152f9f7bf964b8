"""A plant file whose solves are faked by faults/sitecustomize.py, to test the engine on its own."""

import json
import os
import time
from pathlib import Path

import psutil
import pytest

from lpvlift.sweeps import sweep


class Rig:
    INFEASIBLE, RAISES, SOLVER_FAILS, HANGS, KILLED, EXITS, NOISY, WAITS, THREADS = range(-1, -10, -1)

    def __init__(self, folder):
        self.folder = folder
        self.plant, self.store, self.log = folder / "plant.json", folder / "store", folder / "log"
        self.environment = {
            "PYTHONPATH": str(Path(__file__).parent / "faults"),
            "SWEEP_TEST_LOG": str(self.log),
        }
        self.write_plant()
        self.log.touch()

    def write_plant(self, name="Test stand-in", Bu="1/b"):
        matrices = {"A": "a", "Bp": "gap", "Bu": Bu, "Cp": "gamma", "Cy": 1}
        constants = {"a": 1, "b": 1, "gap": 1, "gamma": 1}
        content = {"format": "lpvlift-plant/1", "name": name, "constants": constants, "matrices": matrices}
        self.plant.write_text(json.dumps(content))

    def sweep(self, grid, **keywords):
        return sweep(self.plant, grid, **{"bounds": "gamma_opt", "progress": False} | keywords)

    def solved(self):
        """The value of `a` in each solve so far."""
        return [float(line.split()[1]) for line in self.log.read_text().splitlines()]

    def pids(self):
        return {int(line.split()[0]) for line in self.log.read_text().splitlines()}

    def living(self):
        def lives(pid):
            try:
                return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return False

        return [pid for pid in self.pids() if lives(pid)]

    def release(self):
        """From now on, the value WAITS is solved at once."""
        (self.folder / "go").touch()

    @staticmethod
    def wait_until(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    if os.name != "posix":
        pytest.skip("the faults need POSIX signals")
    rig = Rig(tmp_path)
    for name, value in rig.environment.items():
        monkeypatch.setenv(name, value)
    return rig
