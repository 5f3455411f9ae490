"""Build the course as a static site, with Sphinx and MyST-NB.

    python scripts/releasing/build_book.py FOLDER [notebooks/01_pursuit.ipynb ...]

The notebooks are run, since the stored ones have no sound. If some are named, only those are. The
reference is made from the docstrings. Open FOLDER/index.html; it needs no network.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import book_reference
import nbformat
from nbclient import NotebookClient
from nbformat.v4 import new_output
from refresh_notebooks import FOLDED, METADATA, without_buttons
from sphinx.cmd.build import build_main

from musisep_nb.exercises.copies import copy_course

WIDGET = "application/vnd.jupyter.widget-view+json"
CONFIGURATION = """
project = html_title = "Taking music apart"
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
extensions += ["myst_nb", "sphinx-mathjax-offline", "book_reference"]
default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"  # the docstrings give the types, with shapes and units
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
nb_execution_mode = "off"
html_theme = "furo"
html_show_copyright = False
html_show_search_summary = False  # a browser would not fetch them from files
html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["book.css"]
suppress_warnings = ["misc.highlighting_failure"]
"""
STYLE = """
.cell_output { overflow-x: auto; }
.cell_output :is(.output.text_html, img) {
  background: none !important;
  color: inherit !important;
}
.cell_output table { border: none; border-collapse: collapse; font-size: 0.9em; margin: 0.5em 0; }
.cell_output :is(th, td) { border: none; border-bottom: 1px solid #8884; padding: 0.25em 0.6em; }
.cell_output th { text-align: left; }
.table-wrapper :is(th, td) { white-space: normal; }
.cell pre { white-space: pre-wrap; }
"""
INDEX = """# Taking music apart

A course on the blind separation of musical instruments, after Schulze and King (2021). These pages
show every notebook as it is after a run, and the sounds play. To move the sliders and do the
exercises, open the notebooks with `musisep-nb lab`. The examples of the reference assume
`import numpy as np` and `import musisep_nb as ms`.

```{{toctree}}
:caption: The course
:maxdepth: 1
{notebooks}
```

{manual}

```{{toctree}}
:caption: Reference
:maxdepth: 1
{modules}
```
"""


def for_the_page(output: nbformat.NotebookNode, widgets: dict) -> list[nbformat.NotebookNode]:
    """Make an output do without a kernel. A widget keeps its first picture and its players."""
    if output.output_type == "stream":
        return [output] if output.name == "stdout" else []
    more = []
    if view := output.data.pop(WIDGET, None):
        if not output.metadata.get("musisep_explore"):
            return []
        page = widgets[
            widgets[view["model_id"]]["state"]["children"][-1].removeprefix("IPY_MODEL_")
        ]
        note = "<p><small>In the notebook, there are controls here.</small></p>"
        more = [new_output("display_data", {"text/html": page["state"].get("value", "") + note})]
    outputs = [each for each in (output, *more) if any(each.data.values())]
    for each in outputs:
        if "text/html" in each.data:
            each.data["text/html"] = without_buttons(each.data["text/html"])
    return outputs


def run(path: Path) -> None:
    """Run a notebook in place, and keep its outputs as the book shows them."""
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as elsewhere:
        NotebookClient(notebook, kernel_name="python3", coalesce_streams=True).execute(
            cwd=elsewhere
        )
    states = notebook.metadata.get("widgets", {}).values()
    widgets = {key: model for state in states for key, model in state["state"].items()}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [each for output in cell.outputs for each in for_the_page(output, widgets)]
    notebook.metadata = nbformat.from_dict(METADATA)
    nbformat.write(notebook, path)


def adapt(path: Path) -> None:
    """Fold what JupyterLab folds, and write headings' anchors and formulas as MyST wants them."""
    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"#[\w-]+\)", lambda anchor: anchor[0].lower(), cell.source)
        elif cell.source.startswith(FOLDED):
            cell.metadata.tags = ["hide-input"]
            cell.metadata.mystnb = {
                "code_prompt_show": cell.source.splitlines()[0].removeprefix("# ")
            }
    nbformat.write(notebook, path)


def manual() -> str:
    """List the pages of the manual by their readers, as the README's table of docs does."""
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    rows = re.findall(r"^\| ([\w ]+) \| (\[.*) \|$", readme.partition("## Docs")[2], re.M)
    trees = []
    for reader, links in rows:
        pages = "\n".join(re.findall(r"\((docs/\w+)\.md\)", links))
        trees.append(f"```{{toctree}}\n:caption: {reader}\n:maxdepth: 1\n{pages}\n```\n")
    return "\n".join(trees)


def build(site: Path, names: list[str]) -> int:
    """Write the book to `site`. If `names` lists some notebooks, the rest keep stored outputs."""
    with tempfile.TemporaryDirectory() as temporary:
        source = Path(temporary, "source")
        notebooks = sorted(copy_course(source), key=lambda path: path.stem != "primer")
        for path in notebooks:
            if path.name in names or not names:
                print(f"Running {path.name}", flush=True)
                run(path)
            adapt(path)
        book_reference.link_index(source / "docs/api.md")
        (source / "_static").mkdir()
        (source / "_static/book.css").write_text(STYLE)
        (source / "conf.py").write_text(CONFIGURATION)
        modules = [f"{book_reference.FOLDER}/{path}" for path in book_reference.sections()]
        lessons = [path.stem for path in notebooks]
        index = INDEX.format(
            notebooks="\n".join(lessons), manual=manual(), modules="\n".join(modules)
        )
        (source / "index.md").write_text(index)
        built = Path(temporary, "built/html")
        status = build_main(
            ["--quiet", "--doctree-dir", f"{temporary}/trees", str(source), str(built)]
        )
        if status == 0:
            shutil.copytree(built, site, dirs_exist_ok=True)
            print(f"Open {site / 'index.html'}")
    return status


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    sys.exit(build(Path(sys.argv[1]), [Path(name).name for name in sys.argv[2:]]))
