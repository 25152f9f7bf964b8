"""The sliders, moved in a real JupyterLab in headless Chromium."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
import pytest
from playwright.sync_api import expect, sync_playwright

import lpvlift as ll

NOTEBOOK = Path(__file__).resolve().parents[2] / "notebooks" / "08_conservatism.ipynb"
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
PATIENCE = 300  # seconds after which a step is taken to hang

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no Chromium on the PATH")


@pytest.fixture
def address(tmp_path: Path) -> Iterator[str]:
    """That of a copy of the notebook, in a JupyterLab on loopback that shares no state with the user's."""
    notebook = nbformat.read(NOTEBOOK, 4)
    left_out = {"check", "starter", "solution"}  # nbval runs these
    notebook.cells = [cell for cell in notebook.cells if not left_out & set(cell.metadata.get("tags", ()))]
    nbformat.write(notebook, tmp_path / NOTEBOOK.name)
    token, home = secrets.token_hex(16), tmp_path / "jupyter"
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(home / name) for name in folders} | {"JUPYTER_TOKEN": token}
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"),
        "--expose-app-in-browser",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    with (log := tmp_path / "lab.log").open("w") as output:
        server = subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + PATIENCE
        while "is running at" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        (record,) = (home / "JUPYTER_RUNTIME_DIR").glob("jpserver-*.json")
        port = json.loads(record.read_text())["port"]
        yield f"http://127.0.0.1:{port}/lab/tree/{NOTEBOOK.name}?token={token}"
    finally:
        server.terminate()  # the server then stops its kernel
        try:
            server.wait(60)
        finally:
            server.kill()


def bounds(a: float, range1: float, range2: float, time_scale: float) -> str:
    """What the notebook must print for these positions of the sliders."""
    parameters = [ll.Parameter("delta1", (-range1, range1), 2), ll.Parameter("delta2", (-range2, range2))]
    matrices: dict[str, Any] = ll.example_plant("academic", {"a": a}).matrices
    plant = ll.Plant(parameters=parameters, **matrices)
    dg, lifted = (ll.optimal_gamma(plant, scalings=each, time_scale=time_scale) for each in ("dg", "full"))
    return f"a = {a:g}: D/G {dg:.3g}, lifted {lifted:.3g}, floor {ll.lower_bound(plant):.3g}"


def test_each_slider_redraws_the_bounds(address: str) -> None:
    wait = 1000 * PATIENCE
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": 1200, "height": 900})
        page.set_default_timeout(wait)
        page.goto(address)
        kernel = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
        page.wait_for_function(f"{kernel}?.status === 'idle'")
        assert page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')") is True
        page.evaluate(  # JupyterLab draws only the cells in view
            """() => {
                const notebook = jupyterapp.shell.currentWidget.content;
                const holdsSliders = cell => cell.model.sharedModel.getSource().startsWith("sliders(");
                notebook.activeCellIndex = notebook.widgets.findIndex(holdsSliders);
                return notebook.scrollToItem(notebook.activeCellIndex, "start");
            }"""
        )
        panel = page.locator(".widget-vbox")
        picture, sliders = panel.locator("img"), panel.get_by_role("slider")
        positions = [1.0, 0.8, 0.6, 1.0]
        expect(panel).to_contain_text(bounds(*positions), timeout=wait)

        moves = [("ArrowRight", 1.1), ("ArrowLeft", 0.7), ("ArrowLeft", 0.5), ("ArrowLeft", 0.5)]
        for index, (key, position) in enumerate(moves):
            before, positions[index] = picture.get_attribute("src"), position
            assert before is not None
            sliders.nth(index).press(key)
            expect(panel).to_contain_text(bounds(*positions), timeout=wait)
            expect(picture).to_be_visible(timeout=wait)
            expect(picture).not_to_have_attribute("src", before, timeout=wait)
        expect(page.locator('[data-mime-type="application/vnd.jupyter.stderr"]')).to_have_count(0)
        browser.close()
