"""`lpvlift sweep`, stopped in the middle and started again."""

import os
import signal
import subprocess
import sys

import pandas as pd
import pytest


@pytest.mark.parametrize("how", ["kill -9", "Ctrl-C"])
def test_the_same_command_resumes_and_no_worker_is_left(rig, how):
    output = rig.folder / "table.csv"
    command = [sys.executable, "-m", "lpvlift", "sweep", rig.plant, f"--grid=a=1,{rig.WAITS},2,3"]
    command += ["--bounds=gamma_opt", "--workers=2", "--quiet", "--output", output]
    with subprocess.Popen(
        command,
        cwd=rig.folder,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        try:
            rig.wait_until(lambda: len(rig.solved()) == 4)
            rig.wait_until(lambda: len(list(rig.folder.glob("results/store/*.json"))) == 3)
            if how == "Ctrl-C":
                os.killpg(process.pid, signal.SIGINT)
                assert process.communicate(timeout=60)[1] == "lpvlift: interrupted\n"
                assert process.returncode == 130
        finally:
            process.kill()
    rig.wait_until(lambda: not rig.living())
    assert not output.exists()

    rig.release()
    subprocess.run(command, cwd=rig.folder, check=True)
    table = pd.read_csv(output)
    assert list(table.gamma_opt) == [1, rig.WAITS, 2, 3]
    assert list(table.reused) == [True, False, True, True]
    assert rig.solved()[4:] == [rig.WAITS]
