"""lpvlift export."""

import json
from pathlib import Path

import pytest
from scipy.io import loadmat
from tests.sampled_cases import design_of, sampled

from lpvlift import cli


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design_of("car").save("design.json")
    return lambda line: (cli.main(["export", *line.split()]), *capsys.readouterr())


def test_the_command_writes_what_python_does(run):
    Path("out").mkdir()
    code, out, _ = run("--dt 0.01 design.json --c out/car --json")
    report = json.loads(out)
    assert (code, report["status"]) == (0, "exported")
    assert report["sampled"] == sampled("car").summary()
    for theirs, ours in zip(report["files"], sampled("car").export_c("car"), strict=True):
        assert Path(theirs).read_text() == ours.read_text()


def test_the_command_reports_and_writes_both_kinds(run):
    code, out, _ = run("design.json --dt 0.01 --c car --mat car.mat --tolerance 0.1")
    assert code == 0 and "worst frozen cost" in out and "wrote car.h, car.c, car.mat" in out
    assert 0.002 < loadmat("car.mat", simplify_cells=True)["controller"]["error"] <= 0.1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--mat car.mat", "name the design"),
        ("design.json", "say what to write"),
        ("design.json --c car", "go together"),
        ("design.json --dt 0.1 --mat car.mat", "go together"),
        ("design.json --dt 1 --c car --mat car.mat", "unstable at v = "),
        ("design.json --dt nan --c car", "dt must be"),
        ("design.json --dt 0.01 --c my-car", "name for the C functions"),
        ("design.json --dt 0.01 --c none/car", "none"),
        ("design.json --mat car.mat --tolerance 0", "tolerance must be"),
        ("design.json --mat design.json", "design.json"),
        ("none.json --mat car.mat", "cannot read"),
    ],
)
def test_a_refusal_writes_nothing(run, line, message):
    code, _, err = run(line)
    assert code == 2 and message in err
    assert [each.name for each in Path().iterdir()] == ["design.json"]


def test_a_design_whose_proof_fails_is_not_exported(run):
    data = json.loads(Path("design.json").read_text())
    data["certificate"]["gammas"][0] /= 2
    Path("design.json").write_text(json.dumps(data))
    assert run("design.json --dt 0.01 --c car")[0] == 5 and not Path("car.c").exists()
