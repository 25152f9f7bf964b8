"""The site of `run.py html`, opened from the disk in a Chromium with no network."""

import base64
import io
import runpy
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urldefrag

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from PIL import Image
from playwright.sync_api import Browser, Page, expect, sync_playwright

import lpvlift as ll
import lpvlift.notebook
import lpvlift.plots

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
PATIENCE = 120_000  # milliseconds after which a step is taken to hang

# What a page holds, once MathJax is done with it.
SURVEY = r"""async () => {
    await window.MathJax?.startup?.promise;
    const all = selector => [...document.querySelectorAll(selector)];
    const faults = [];
    for (const error of all("[data-mjx-error]")) faults.push(`bad formula: ${error.dataset.mjxError}`);
    for (const formula of all(".math"))
        if (!formula.querySelector("mjx-container svg")) faults.push(`raw formula: ${formula.textContent}`);
    const literal = "pre, code, script, style, .math, .sig, table.mathjax_ignore";
    const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    while (texts.nextNode()) {
        const text = texts.currentNode;
        if (!text.parentElement.closest(literal) && /\$|\\[a-zA-Z([]/.test(text.data))
            faults.push(`raw formula: ${text.data}`);
    }
    for (const image of document.images) {
        const name = image.src.slice(-40);
        // With no alt text, Sphinx puts in the file's name.
        if (!/\S\s+\S/.test(image.alt) || /\.(png|gif|svg|jpe?g)$/.test(image.alt))
            faults.push(`no alt text: ${name}`);
        if (!image.naturalWidth) faults.push(`broken image: ${name}`);
    }
    if (document.documentElement.scrollWidth > innerWidth) faults.push("wider than the window");
    return {faults, links: all("a[href]").map(a => a.href), anchors: all("[id]").map(each => each.id)};
}"""


@pytest.fixture(scope="module")
def site() -> Path:
    folder = ROOT / "build" / "html"
    shutil.rmtree(folder, ignore_errors=True)  # an old page could hide a broken link
    command = [sys.executable, str(ROOT / "run.py"), "--no-venv", "html"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return folder


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    if CHROMIUM is None:
        pytest.skip("there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])
        yield browser
        browser.close()


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    page = browser.new_page(offline=True, reduced_motion="reduce", viewport={"width": 1280, "height": 900})
    page.set_default_timeout(PATIENCE)
    yield page
    page.close()


def faults(page: Page, folder: Path) -> list[str]:
    """All that is wrong with the pages in a folder. Links to the web are not followed."""
    found, links, anchors, home = [], set(), {}, folder.as_uri() + "/"
    files = {path.as_uri() for path in folder.rglob("*") if path.is_file()}

    def report(fault: str) -> None:
        found.append(f"{page.url.removeprefix(home)}: {fault}")

    def requested(url: str) -> None:
        if not url.startswith(("data:", "blob:")) and urldefrag(url).url.partition("?")[0] not in files:
            report(f"request for what the site lacks: {url}")

    page.on("request", lambda request: requested(request.url))
    page.on("pageerror", lambda error: report(f"script error: {error.message}"))
    redirects = {folder / f"{path.stem}.html" for path in folder.glob("notebooks/*.html")}
    for path in sorted(set(folder.rglob("*.html")) - redirects - set(folder.glob("_*/**/*.html"))):
        page.goto(path.as_uri())
        survey = page.evaluate(SURVEY)
        for fault in survey["faults"]:
            report(fault)
        anchors[path.as_uri()] = {"", *survey["anchors"]}
        links |= {(path, link) for link in survey["links"] if link.startswith("file:")}
    for path, link in sorted(links):
        file, anchor = urldefrag(link)
        if file not in files or (file in anchors and unquote(anchor) not in anchors[file]):
            found.append(f"{path.relative_to(folder)}: broken link: {link.removeprefix(home)}")
    return found


def parsed(path: Path) -> BeautifulSoup:
    return BeautifulSoup(path.read_text("utf-8"), "html.parser")


def test_every_page_is_whole_and_needs_no_network(site: Path, page: Page) -> None:
    found = faults(page, site)
    assert not found, "\n".join(found)


def test_search_finds_notebooks_the_manual_and_functions(site: Path, page: Page) -> None:
    for words, target in [
        ("Möbius", "notebooks/06_dg_against_lifted.html"),
        ("conda", "docs/install.html"),
        ("feasibility_limit", "api/synthesis.html#lpvlift.feasibility_limit"),
    ]:
        page.goto((site / "index.html").as_uri())
        page.get_by_placeholder("Search").fill(words)
        page.keyboard.press("Enter")
        expect(page.locator(f'#search-results a[href^="{target}"]').first).to_be_visible(timeout=PATIENCE)


def test_an_address_of_release_0_1_leads_to_its_notebook(site: Path, page: Page) -> None:
    assert [path.name for path in NOTEBOOKS if not (site / f"{path.stem}.html").exists()] == []
    page.goto((site / "01_start_here.html").as_uri() + "#The-map", wait_until="commit")
    page.wait_for_url("**/notebooks/01_start_here.html#the-map")
    expect(page.locator("#the-map")).to_be_visible()

    solution = page.locator("details", has_text="Solution to exercise 1")
    expect(solution.locator(".cell_output")).to_be_hidden()
    solution.locator("summary").click()
    expect(solution.locator(".cell_output")).to_be_visible()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_cells_fold_by_their_tags(site: Path, path: Path) -> None:
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    shown = parsed(site / "notebooks" / f"{path.stem}.html").select("div.cell")
    for cell, element in zip(cells, shown, strict=True):
        tags = set(cell.metadata.get("tags", ()))
        whole = bool(tags & {"check", "solution"})
        code, output = (element.select(f"details:not([open]) .cell_{part}") for part in ("input", "output"))
        assert bool(code) == (whole or "hide-input" in tags), cell.source
        assert bool(output) == (whole and bool(cell.outputs)), cell.source


def test_the_index_has_a_place_for_every_notebook(site: Path) -> None:
    links = {link["href"] for link in parsed(site / "index.html").select("#a-course-in-ten-lectures a")}
    assert [path.name for path in NOTEBOOKS if f"notebooks/{path.stem}.html" not in links] == []


def test_the_reference_has_every_public_name_and_what_a_design_holds(site: Path) -> None:
    described = {entry["id"] for path in site.glob("api/*.html") for entry in parsed(path).select("dt[id]")}
    public = {f"{each.__name__}.{name}" for each in (ll, ll.notebook, ll.plots) for name in each.__all__}
    assert public - described == set(), "list these in website/api/"
    held = {"Controller.at", "CornerController.at", "Certificate", "SampledController.step", "Simulation"}
    assert [name for name in held if not any(each.endswith(f".{name}") for each in described)] == []


def test_the_guards_see_each_kind_of_fault(tmp_path: Path, page: Page, capfd) -> None:
    """A small checkout with one sound notebook, and one page on which everything is wrong."""
    checkout, folder, picture = tmp_path / "checkout", tmp_path / "html", io.BytesIO()
    for name in ("website", "notebooks", "docs"):
        (checkout / name).mkdir(parents=True)
    Image.new("P", (8, 8)).save(picture, "gif")
    gif, alt = base64.b64encode(picture.getvalue()).decode(), 'A "black" square'
    outputs = [{"image/gif": gif}, {"text/html": f'<img src="data:image/gif;base64,{gif}">'}]

    def figures(**metadata: object) -> list[nbformat.NotebookNode]:
        return [
            new_code_cell("draw()", outputs=[new_output("display_data", data)], metadata=metadata)
            for data in outputs
        ]

    sound = [
        new_markdown_cell("# Sound\n\n[Down](#Step-1:-go) to [data](../data.csv).\n\n## Step 1: go"),
        new_markdown_cell(r"$$\begin{pmatrix} a \\ b \end{pmatrix} \tag{1}$$"),
        new_markdown_cell("It is $x^2$.", metadata={"tags": ["solution"]}),
        *figures(mystnb={"image": {"alt": alt}}),
    ]
    with socket.create_server(("127.0.0.1", 0)) as server:  # it stands for another host
        script = f"http://127.0.0.1:{server.getsockname()[1]}/script.js"
        wrong = [
            "# Wrong",
            "[a](no_page.md) [b](sound.ipynb#No-heading)",
            '<a href="no_file.csv">c</a> <a href="sound.html#no-anchor">d</a>',
            r"$\nosuch x$ and $\frac{1}{2$",
            "An open $x^3",
            f'<script src="{script}"></script>',
        ]
        for name, cells in {"sound": sound, "wrong": [*map(new_markdown_cell, wrong), *figures()]}.items():
            notebook = new_notebook(cells=cells, metadata={"language_info": {"name": "python"}})
            nbformat.write(notebook, checkout / "notebooks" / f"{name}.ipynb")
        (checkout / "data.csv").write_text("1,2")
        (checkout / "website" / "index.md").write_text("# Index\n```{toctree}\n:glob:\nnotebooks/*\n```")
        with pytest.raises(SystemExit, match="1"):
            runpy.run_path(str(ROOT / "run.py"))["build_site"](checkout, folder)
        found = faults(page, folder)

    warnings = capfd.readouterr().err
    assert "no_page.md" in warnings and "no-heading" in warnings and "sound.ipynb:" not in warnings
    assert [each for each in found if "wrong.html: " not in each] == []
    for fault in (
        "broken link: notebooks/no_file.csv",
        "broken link: notebooks/sound.html#no-anchor",
        r"bad formula: Undefined control sequence \nosuch",
        r"raw formula: \(\frac{1}{2\)",
        "raw formula: An open $x^3",
        f"request for what the site lacks: {script}",
    ):
        assert any(fault in each for each in found), (fault, found)
    assert sum("no alt text" in each for each in found) == 2

    shown = parsed(folder / "notebooks" / "sound.html")
    assert [image["alt"] for image in shown.select("article img")] == [alt, alt]
    assert shown.select("details:not([open]) .math")
    assert (folder / "notebooks" / shown.select_one("a.download")["href"]).read_text() == "1,2"
