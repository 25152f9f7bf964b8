"""Ctrl-C while SCS runs. SCS takes the signal over, and reports it as a failed solve."""

import signal

import pytest
import scs

import lpvlift as ll
from lpvlift import cli


@pytest.fixture
def interrupt(monkeypatch):
    """Makes the solve with this number end as SCS ends one after a Ctrl-C."""
    real, solves = scs.solve, []

    def arm(number):
        def solve(*arguments, **options):
            solves.append(answer := real(*arguments, **options))
            if len(solves) == number:
                answer["info"] |= {"status_val": scs.SIGINT, "status": "interrupted"}
            return answer

        monkeypatch.setattr(scs, "solve", solve)
        return solves

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    yield arm
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def plant():
    return ll.Plant(A=0, Bp=[1, 0], Bu=1, Cp=[1, 0], Dpu=[0, 1], Cy=1, Dyp=[0, 1])


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_command_ends_with_130_in_any_solve(interrupt, number, plant, tmp_path, capsys):
    solves = interrupt(number)
    code = cli.main(["synthesize", str(ll.save_plant(plant, tmp_path / "plant.json")), "--solver", "scs"])
    assert (code, capsys.readouterr().err, len(solves)) == (130, "lpvlift: interrupted\n", number)


def test_a_program_that_handles_the_signal_gets_it_and_the_result(interrupt, plant):
    interrupt(2)
    received = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    assert ll.optimal_gamma(plant, solver="scs") == pytest.approx(2, rel=1e-2)
    assert received == [signal.SIGINT]
