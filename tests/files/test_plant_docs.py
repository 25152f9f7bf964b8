import json
import re
from pathlib import Path

import pytest

from lpvlift.files.plants import plant_from_dict

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", ["modelling.md", "plants.md"])
def test_the_python_examples_and_their_assertions_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    assert "assert " in code
    exec(code, {})


def test_the_json_example_has_one_channel_for_its_mass():
    plant = plant_from_dict(json.loads(blocks("plants.md", "json")[0]))
    assert plant.sizes == {"x": 3, "w": 1, "z": 1, "wp": 2, "zp": 2, "u": 1, "y": 1}
    assert plant.at({"m": 2.5}).A[1, 0] == pytest.approx(-0.8)


def test_the_json_example_of_a_grid_is_interpolated():
    plant = plant_from_dict(json.loads(blocks("plants.md", "json")[1]))
    assert plant.at({"v": 15}).A.item() == -4.5
