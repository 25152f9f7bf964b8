"""A Sphinx extension that shows the checkout's notebooks and Markdown as Jupyter and code hosts do."""

import html
import json
import os
import re
from pathlib import Path
from urllib.parse import quote, unquote

import nbformat
from docutils import nodes
from myst_nb.sphinx_ import HideCodeCellNode
from myst_parser.mdit_to_docutils.base import default_slugify
from sphinx.application import Sphinx
from sphinx.project import Project
from sphinx.writers.html5 import HTML5Translator

# For each of the notebooks' tags: myst-nb's tag, and the label of a cell that does not name itself.
FOLDS = {
    "solution": ("hide-cell", "Solution"),
    "check": ("hide-cell", "Checks"),
    "hide-input": ("hide-input", "Code"),
}
OWN_LABEL = re.compile(r"# (.*) \(click to unfold\)\n")
NOTEBOOK_ANCHOR = re.compile(r"(\]\((?:[\w./-]+\.ipynb)?#)([^)\s]+)")
IMAGE_WITHOUT_ALT = re.compile(r"<img\b(?![^>]*\salt=)")
REDIRECT = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<title>{name}</title>
<script>location.replace({literal} + location.hash.toLowerCase())</script>
<noscript><meta http-equiv="refresh" content="0; url={target}"></noscript>
<a href="{target}">{name}</a>
</html>
"""


class Checkout(Project):
    """Puts the pages of website/ at the top of the site. All others keep their paths, and so their links."""

    def path2doc(self, filename: str | os.PathLike[str]) -> str | None:
        name = super().path2doc(filename)
        return name and name.removeprefix("website/")


def use_checkout(app: Sphinx) -> None:
    app.project = app.env.project = Checkout(app.srcdir, app.config.source_suffix)


def adapt_markdown(cell: nbformat.NotebookNode) -> None:
    """Turn Jupyter's anchors, such as #The-map, into MyST's, and fold a solution's text."""
    cell.source = NOTEBOOK_ANCHOR.sub(lambda link: link[1] + default_slugify(unquote(link[2])), cell.source)
    if "solution" in cell.metadata.get("tags", ()):
        cell.source = f'<details class="fold"><summary>Solution</summary>\n\n{cell.source}\n\n</details>'


def fold(cell: nbformat.NotebookNode) -> None:
    """Fold a code cell by its tags. A first line that invites a click becomes the label."""
    tags = cell.metadata.get("tags", [])
    if tag := next((each for each in FOLDS if each in tags), None):
        hiding, label = FOLDS[tag]
        if tag != "hide-input" and (own := OWN_LABEL.match(cell.source)):
            label = own[1]
        cell.source = OWN_LABEL.sub("", cell.source, count=1)
        cell.metadata.tags = [*(each for each in tags if each != "hide-input"), hiding]
        cell.metadata.setdefault("mystnb", {}).setdefault("code_prompt_show", label)


def describe_html_images(cell: nbformat.NotebookNode) -> None:
    """myst-nb gives the cell's alt text to image outputs, but not to images inside an HTML output."""
    if alt := cell.metadata.get("mystnb", {}).get("image", {}).get("alt"):
        for data in (output.data for output in cell.outputs if "text/html" in output.get("data", ())):
            data["text/html"] = IMAGE_WITHOUT_ALT.sub(
                lambda _: f'<img alt="{html.escape(alt)}"', data["text/html"]
            )


def adapt_notebook(app: Sphinx, docname: str, source: list[str]) -> None:
    if app.env.doc2path(docname).suffix != ".ipynb":
        return
    notebook = nbformat.reads(source[0], as_version=4)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            adapt_markdown(cell)
        elif cell.cell_type == "code":
            fold(cell)
            describe_html_images(cell)
    source[0] = json.dumps(notebook)


def keep_formulas_as_written(app: Sphinx, doctree: nodes.document) -> None:
    r"""Sphinx would wrap a formula that has rows in `split`, where \tag is an error."""
    for formula in doctree.findall(nodes.math_block):
        if not (formula.get("no-wrap") or formula.get("nowrap")):
            formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]
            formula["no-wrap"] = True


def open_fold(writer: HTML5Translator, node: nodes.Element) -> None:
    """In myst-nb's own markup, a screen reader hears the same label on every fold."""
    writer.body.append(f'<details class="fold"><summary>{html.escape(node["prompt_show"])}</summary>\n')


def close_fold(writer: HTML5Translator, node: nodes.Element) -> None:
    writer.body.append("</details>\n")


def write_redirects(app: Sphinx, error: Exception | None) -> None:
    """Release 0.1 had the notebooks' pages at the top of the site."""
    for notebook in Path(app.srcdir).glob("notebooks/[!.]*.ipynb"):
        if notebook.stem not in app.env.found_docs:
            target = quote(f"notebooks/{notebook.stem}.html")
            page = REDIRECT.format(name=html.escape(notebook.stem), target=target, literal=json.dumps(target))
            Path(app.outdir, f"{notebook.stem}.html").write_text(page, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.add_node(HideCodeCellNode, override=True, html=(open_fold, close_fold))
    app.connect("builder-inited", use_checkout)
    app.connect("source-read", adapt_notebook)
    app.connect("doctree-read", keep_formulas_as_written)
    app.connect("build-finished", write_redirects)
