"""No writer replaces a read-only file, for root either."""

from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import lpvlift as ll
from lpvlift import cli, solve, sweeps
from lpvlift.plots import save_figure

DESIGN = Path(__file__).parents[1] / "data" / "design_format_1.json"
WRITERS = {
    "design.json": lambda path: ll.load_design(DESIGN).save(path),
    "design.mat": lambda path: ll.load_design(DESIGN).export_mat(path),
    "plant.json": lambda path: ll.save_plant(ll.Plant(A=1), path),
    "table.csv": lambda path: ll.save_table(pd.DataFrame({"a": [1]}), path),
    "figure.pdf": lambda path: save_figure(Figure(), path.with_suffix("")),
}


def read_only(path):
    path.write_text("old")
    path.chmod(0o444)
    return path


@pytest.mark.parametrize("name", WRITERS)
def test_a_writer_refuses_and_leaves_nothing(name, tmp_path):
    with pytest.raises(ll.InputError, match="it is read-only"):
        WRITERS[name](read_only(tmp_path / name))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_link_is_no_way_around(tmp_path):
    (tmp_path / "link.json").symlink_to(read_only(tmp_path / "plant.json"))
    with pytest.raises(ll.InputError, match="it is read-only"):
        WRITERS["plant.json"](tmp_path / "link.json")


@pytest.mark.parametrize(
    "words",
    ["synthesize academic --save", "synthesize academic --export", "sweep academic --grid a=1 --output"],
)
def test_the_command_line_refuses_before_it_solves(words, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(solve, "synthesize", None)
    monkeypatch.setattr(sweeps, "sweep", None)
    assert cli.main([*words.split(), str(read_only(tmp_path / "out"))]) == 2
    assert "it is read-only" in capsys.readouterr().err
