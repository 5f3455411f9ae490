"""The course in real JupyterLab, started by ``musisep-nb lab`` and driven in headless Chromium.

This is for what only a browser shows: uploads, downloads, sound, each kind of control, saving and
reopening, and formulas. nbval runs all notebooks, and uses their widgets from within the kernel.
"""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat
import numpy as np
import pytest
import soundfile
from nbformat.v4 import new_code_cell
from playwright.sync_api import expect, sync_playwright

import musisep_nb as ms
from musisep_nb._support.course import notebook_folder
from musisep_nb.exercises.copies import copy_course

NOTEBOOKS = sorted(path.name for path in notebook_folder().glob("*.ipynb"))
CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]
PATIENCE = 600_000  # milliseconds; only a failing test waits this long
PANEL = "window.jupyterapp?.shell.currentWidget"
KERNEL = f"{PANEL}?.sessionContext?.session?.kernel"
CONFIG = {
    "LabApp": {
        "expose_app_in_browser": True,
        "news_url": None,
        "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "extension_manager": "readonly",
    },
    "ServerApp": {"ip": "127.0.0.1"},
}
EVERY_CONTROL = """
import matplotlib.pyplot as plt
from musisep_nb import display as ui

def show(value=1):
    fig, ax = plt.subplots(figsize=(3, 1))
    ax.set_title(repr(value), size=40)
    return fig

ui.setup()
for control in (0, 5), (0.5, 1, 0.1), [1, 2, 4], {"one": 1, "other": "two"}:
    ui.explore(show, value=control)
ui.explore(lambda value=True: show(value), value=bool)
ui.explore(show, button="Draw", value=(0, 5))
"""

pytestmark = pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("CI"), reason="needs chromium or google-chrome on the PATH"
)


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    """Make a reader's folder, with one more notebook that has every kind of control."""
    folder = tmp_path_factory.mktemp("my course")
    first = copy_course(folder)[0]
    notebook = nbformat.read(first, 4)
    notebook.cells.append(new_code_cell("print('all', 'done')"))
    nbformat.write(notebook, first)
    notebook.cells[:-1] = [new_code_cell(EVERY_CONTROL)]
    nbformat.write(notebook, folder / "controls.ipynb")
    return folder


@pytest.fixture(scope="module")
def lab(course, mirror, tmp_path_factory):
    """Start a server and a browser, and give a function that opens a workspace by its name."""
    home, token = tmp_path_factory.mktemp("jupyter"), secrets.token_hex()
    (home / "jupyter_server_config.json").write_text(json.dumps(CONFIG))
    settings = home / "lab/user-settings/@jupyterlab/notebook-extension/tracker.jupyterlab-settings"
    settings.parent.mkdir(parents=True)
    settings.write_text('{"windowingMode": "none"}')  # keep cells that are out of view in the page
    own = {"JUPYTER_TOKEN": token, "JUPYTER_CONFIG_DIR": str(home), "JUPYTER_DATA_DIR": str(home)}
    env = os.environ | mirror | own
    options = "--no-browser", "--allow-root", "--port=0"
    command = [sys.executable, "-m", "musisep_nb", "lab", course, *options]
    with (log := home / "log").open("w") as file:
        server = subprocess.Popen(
            command, env=env, stdin=subprocess.DEVNULL, stdout=file, stderr=file
        )
    try:
        while not (address := re.search(r"http://127.0.0.1:[1-9]\d*/", log.read_text())):
            assert server.poll() is None, log.read_text()
            time.sleep(0.2)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
            yield lambda workspace: open_lab(
                browser, f"{address[0]}lab/workspaces/{workspace}?token={token}"
            )
    finally:
        server.terminate()
        server.wait()


def open_lab(browser, address):
    page = browser.new_page()
    page.set_default_timeout(PATIENCE)
    page.goto(address)
    page.wait_for_function("window.jupyterapp?.restored.then(() => true)")
    return page


@pytest.fixture(scope="module")
def page(lab):
    """Open one page for all tests, since JupyterLab takes long to load."""
    return lab("first")


@contextmanager
def opened(page, name):
    """Open a notebook with its kernel. At the end, save it and shut the kernel down."""
    page.evaluate(
        "path => jupyterapp.commands.execute('docmanager:open', {path}).then(() => null)", name
    )
    try:
        page.wait_for_function(f"{KERNEL}?.status === 'idle'")
        yield
        page.evaluate(f"{PANEL}.context.save()")
    finally:
        page.evaluate(
            f"async () => {{ const p = {PANEL}; await p.sessionContext.shutdown(); p.dispose(); }}"
        )


def run_all(page):
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells').then(() => null)")
    errors = page.locator("[data-mime-type='application/vnd.jupyter.stderr']").all_inner_texts()
    assert page.locator(".jp-OutputArea-output", has_text="all done").count(), errors


def move(widget):
    """Change the first control, as a reader would, and press the button if there is one."""
    control = widget.locator(".noUi-handle, input[type=checkbox], select").first
    if control.get_attribute("type") == "checkbox":
        control.click()
    elif now := control.get_attribute("aria-valuenow"):
        control.press(
            "ArrowLeft" if now == control.get_attribute("aria-valuemax") else "ArrowRight"
        )
    else:
        control.select_option(index=int(control.evaluate("select => select.selectedIndex == 0")))
    for button in widget.locator("button.mod-primary").all():
        button.click()


def pixels(widget):
    return widget.locator("img.widget-image").evaluate(
        """async image => {
            await image.decode();
            const size = {width: 450, height: 200};
            const canvas = Object.assign(document.createElement("canvas"), size);
            canvas.getContext("2d").drawImage(image, 0, 0, 450, 200);
            return canvas.toDataURL();
        }"""
    )


def separate_an_upload(widget, course):
    page, button = widget.page, widget.get_by_role("button", name="Separate")

    def choose(path):
        with page.expect_file_chooser() as chooser:
            widget.get_by_role("button", name="Upload").click()
        chooser.value.set_files(path)

    def upload(path):
        choose(path)
        expect(widget.locator("input[type=text]")).to_have_value(
            re.compile(path.stem), timeout=PATIENCE
        )

    (bad := course / "letter.wav").write_text("Dear reader, this is no audio.")
    upload(bad)
    button.click()
    expect(widget.get_by_role("alert")).to_contain_text("letter.wav", timeout=PATIENCE)

    piece = ms.load_example()
    y = piece.mixture[4 * piece.sr : 7 * piece.sr]
    soundfile.write(good := course / "my duet ü.flac", np.c_[y, y / 2], piece.sr)
    soundfile.write(silent := course / "silence.wav", np.zeros(12 * 2**19), piece.sr)
    soundfile.write(large := course / "concert.wav", np.tile(y, (24, 1)).T, piece.sr, "FLOAT")
    upload(good)
    expect(widget.get_by_role("alert")).to_have_count(0)
    for path in large, silent:  # each is more than one message can hold
        assert path.stat().st_size > 11 * 2**20
        upload(path)
        assert (
            Path(widget.locator("input[type=text]").input_value()).read_bytes() == path.read_bytes()
        )
    button.click()
    expect(widget.get_by_role("alert")).to_contain_text("silence.wav", timeout=PATIENCE)
    assert not (course / "stems").exists()

    upload(good)
    page.evaluate("button => [button.click(), button.click()]", button.element_handle())
    expect(widget.locator("audio")).to_have_count(2, timeout=PATIENCE)
    with page.expect_download() as download:  # the kernel answers this only after both clicks
        widget.get_by_role("button", name="Save Instrument 1").click()
    stems = sorted(course.glob("stems/my duet ü*/instrument_?.wav"))
    assert [soundfile.read(stem)[0].shape for stem in stems] == [(len(y), 2)] * 2
    assert download.value.suggested_filename == "my duet ü - Instrument 1.wav"
    assert np.array_equal(soundfile.read(download.value.path())[0], soundfile.read(stems[0])[0])


def separate_a_real_recording(widget, online):
    """Press its button. Offline, the reader must be told why that does not work."""
    widget.locator("button.mod-primary").click()
    widget.locator("audio, [role=alert]").first.wait_for()
    alerts = widget.get_by_role("alert").all_inner_texts()
    if online:
        assert alerts == []
        expect(widget).to_contain_text("licence")
    else:
        assert "cannot download" in alerts[0]


def redraw(widget):
    """Move a control, and see the picture change."""
    before = pixels(widget)
    picture = widget.locator("img.widget-image").get_attribute("src")
    move(widget)
    widget.locator(f"img.widget-image:not([src='{picture}']), [role=alert]").first.wait_for()
    assert widget.get_by_role("alert").all_inner_texts() == []
    assert pixels(widget) != before


def solve_an_exercise(page):
    cell = page.locator(".jp-CodeCell:has(.musisep-exercise)").first
    cell.scroll_into_view_if_needed()
    verdict, player = cell.get_by_role("status"), cell.locator("audio:visible")

    def answer(code):
        cell.locator(".cm-line", has_text="return").click()
        page.keyboard.press("End")
        page.keyboard.press("Shift+Home")
        page.keyboard.insert_text(f"return {code}")
        page.keyboard.press("Control+Enter")

    expect(verdict).to_contain_text("Your turn")
    assert "sum(axis=0)" not in cell.inner_text() and not player.count()
    cell.get_by_text("Solution", exact=True).click()
    assert "sum(axis=0)" in cell.inner_text() and player.count() == 1
    answer("stems[1]")
    expect(verdict).to_contain_text("In a trio, two instruments remain", timeout=PATIENCE)
    answer("sum(stems[1:])")
    expect(verdict).to_contain_text("Right", timeout=PATIENCE)
    expect(player).to_have_count(1)


def test_a_reader_uses_the_first_notebook_saves_and_comes_back(lab, page, course, mirror):
    name = NOTEBOOKS[0]
    cells = nbformat.read(course / name, 4).cells
    sources = [cell.source for cell in cells if "ui.explore(" in cell.source]
    with opened(page, name):
        run_all(page)
        widgets = page.locator(".musisep-explore")
        expect(widgets).to_have_count(len(sources), timeout=PATIENCE)
        for widget, source in zip(widgets.all(), sources, strict=True):
            if "=Path" in source:
                separate_an_upload(widget, course)
            elif "wait=True" in source:
                separate_a_real_recording(widget, bool(mirror))
            else:
                redraw(widget)
        players = "[...document.querySelectorAll('audio')]"
        page.wait_for_function(f"{players}.every(audio => audio.readyState || audio.error)")
        assert page.evaluate(f"{players}.every(audio => audio.duration > 0.3)")
        solve_an_exercise(page)
        yours = page.evaluate(
            f"""async () => (await {KERNEL}.requestExecute(
                {{code: '', user_expressions: {{title: 'yours.title'}}}}
            ).done).content.user_expressions.title"""
        )
        assert "my duet ü.flac" in yours["data"]["text/plain"]
    assert "widget-view" not in (course / name).read_text(encoding="utf-8")
    with lab("second") as page, opened(page, name):
        expect(page.get_by_text("Run the notebook to get the controls")).to_have_count(len(sources))
        expect(page.get_by_role("status").filter(has_text="Right.")).to_have_count(1)
        # A widget's picture, and Figure 1.
        expect(page.locator(".jp-RenderedImage img")).to_have_count(2)
        assert not page.get_by_text(re.compile("Error displaying widget|Loading widget")).count()


def test_every_kind_of_control_redraws(page):
    with opened(page, "controls.ipynb"):
        run_all(page)
        widgets = page.locator(".musisep-explore")
        expect(widgets).to_have_count(6, timeout=PATIENCE)
        for widget in widgets.all():
            redraw(widget)


@contextmanager
def read(page, name):
    """Open a notebook as it is stored, without a kernel, and wait until its text is typeset."""
    page.evaluate(
        """async path => {
            const kernelPreference = {shouldStart: false, canStart: false};
            const panel = await jupyterapp.commands.execute(
                'docmanager:open', {path, kernelPreference}
            );
            await panel.context.ready;
        }""",
        name,
    )
    try:
        page.wait_for_function(
            f"""() => {{
                const cells = {PANEL}.content.widgets.filter(c => c.model.type === 'markdown');
                const rendered = cells.map(cell => cell.node.querySelector('.jp-RenderedMarkdown'));
                return cells.length && rendered.every((node, i) => node?.textContent
                    && (!/[$].+[$]/s.test(cells[i].model.sharedModel.source)
                        || node.querySelector('mjx-container')));
            }}"""
        )
        yield
    finally:
        page.evaluate(f"{PANEL}.dispose()")


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_its_formulas_are_typeset(page, name):
    with read(page, name):
        assert page.locator("mjx-merror, [data-mjx-error]").all_inner_texts() == []


CUT_OFF = """() => {
    document.querySelectorAll('.jp-Notebook details').forEach(fold => fold.open = true);
    const tables = [...document.querySelectorAll('.jp-Notebook table')].filter(t => t.offsetWidth);
    const room = table => table.closest('.jp-RenderedHTMLCommon').getBoundingClientRect().right;
    const cut = tables.filter(table => table.getBoundingClientRect().right > room(table));
    return {tables: tables.length, cut: cut.map(table => table.textContent.slice(0, 200))};
}"""


def test_every_table_of_the_evaluation_fits_at_1280_px_when_unfolded(page):
    before = page.viewport_size
    page.set_viewport_size({"width": 1280, "height": 800})
    try:
        with read(page, "06_evaluation.ipynb"):
            found = page.evaluate(CUT_OFF)
    finally:
        page.set_viewport_size(before)
    assert found["tables"] > 40 and found["cut"] == []


def test_a_broken_formula_would_be_noticed(page, course):
    cells = [nbformat.v4.new_markdown_cell("Here: $x^2^3$")]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), course / "broken.ipynb")
    with read(page, "broken.ipynb"):
        assert page.locator("mjx-merror, [data-mjx-error]").count()
