"""For a notebook's own kernel, under nbval: use each widget and player, as a reader would.

``conftest.py`` calls `prepare` before a notebook's first cell, and `try_all` after its last.
"""

import atexit
import inspect
import io
import os
import re
import tempfile
import warnings
from base64 import b64decode
from contextlib import ExitStack, chdir
from pathlib import Path

import ipywidgets as w
import matplotlib.pyplot as plt
import mirrors
import overlaps
import soundfile
from IPython import get_ipython
from matplotlib.figure import Figure

from musisep_nb import display as ui
from musisep_nb.data.examples import list_recordings
from musisep_nb.display._widgets import _pinned

LEAST_SOUND_SECONDS = 0.3
ONLINE = mirrors.FOLDER.is_dir()
explored = []  # for each call of `ui.explore`: its function, whether it waits, controls, and box
pages = []  # all HTML that was shown
clashes = set()  # of legends and labels, in all figures that were drawn


def prepare():
    """Work in an empty folder and without the network, refuse deprecated calls, and take notes."""
    atexit.register((stack := ExitStack()).close)
    os.environ |= stack.enter_context(mirrors.serving() if ONLINE else mirrors.refusing())
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    stack.enter_context(chdir(folder))
    os.environ["MUSISEP_NB_DATA"] = str(Path(folder, "downloads"))
    for category in DeprecationWarning, FutureWarning:
        warnings.filterwarnings("error", category=category, module="musisep_nb")
    warnings.filterwarnings("error", category=DeprecationWarning, module="__main__")
    overlaps.watch(clashes)
    record_widgets()
    get_ipython().events.register("post_run_cell", record_result)
    get_ipython().display_pub.register_hook(record_display)


def record_widgets():
    def explore(function, *, button=None, wait=False, **controls):
        made = []
        w.Widget.on_widget_constructed(made.append)
        usual(function, button=button, wait=wait, **controls)
        w.Widget.on_widget_constructed(None)
        (box,) = (each for each in made if "musisep-explore" in getattr(each, "_dom_classes", ()))
        explored.append((_pinned(function), wait, controls, box))

    usual, ui.explore = ui.explore, explore


def record_result(execution):
    if to_html := getattr(execution.result, "_repr_html_", None):
        pages.append(to_html() or "")


def record_display(message):
    pages.append(message["content"].get("data", {}).get("text/html", ""))
    return message


def inside(widget, kind):
    """List the widgets of a `kind` in a box, at any depth."""
    own = [widget] if isinstance(widget, kind) else []
    return own + [each for child in getattr(widget, "children", ()) for each in inside(child, kind)]


def text_of(box):
    return "".join(page.value for page in inside(box, w.HTML))


def press(box):
    """Press the widget's button, if it has one, and return the text that it then shows."""
    for button in inside(box, w.Button):
        if button.button_style == "primary":
            button.click()
    pages.append(text_of(box))
    return pages[-1]


def move(box):
    """Change the first control by one step. The picture must change, or without one the text."""

    def view():
        return b"".join(bytes(image.value) for image in inside(box, w.Image)) or text_of(box)

    before, control = view(), inside(box, w.ValueWidget)[0]
    if isinstance(control, w.Checkbox):
        control.value = not control.value
    elif isinstance(control, w.SelectionSlider):
        control.index += -1 if control.index == len(control.options) - 1 else 1
    elif isinstance(control, w.Dropdown):
        control.index = int(control.index == 0)
    else:
        control.value += -control.step if control.value == control.max else control.step
    shown = press(box)
    assert 'role="alert"' not in shown, shown
    assert view() != before, f"nothing changes with {control.description}"


def download(box):
    """Press a waiting button, for each real recording on offer. Offline, it must say why not."""
    real = re.compile("|".join(map(re.escape, list_recordings().index)))
    offers = [
        (menu, index)
        for menu in inside(box, w.Dropdown)
        for index, label in enumerate(menu.options)
        if real.search(str(label))
    ]
    for menu, index in offers:
        menu.index = index
        shown = press(box)
        if ONLINE:
            assert 'role="alert"' not in shown and "<audio" in shown and "licence" in shown, shown
        else:
            assert "cannot download" in shown, shown
    if not offers:
        shown = press(box)
        assert 'role="alert"' not in shown or "cannot download" in shown, shown


def settings(spec):
    """List every choice of a control, and both ends of a range."""
    if spec is bool:
        return True, False
    return (
        spec[:2] if isinstance(spec, tuple) else spec.values() if isinstance(spec, dict) else spec
    )


def titles(function, **values):
    shown = function(**values)
    figures = [
        item
        for item in (shown if isinstance(shown, tuple) else [shown])
        if isinstance(item, Figure)
    ]
    plt.close("all")
    found = [[fig.get_suptitle(), *(ax.get_title("left") for ax in fig.axes)] for fig in figures]
    return "; ".join(title for each in found for title in each if title)


def numbers(function, **values):
    """List the numbers in the titles of the function's figure."""
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", titles(function, **values))]


def break_the_pursuit(play):
    atoms, _, loss = numbers(play)
    assert atoms == 3
    assert max(numbers(play, twin_shift=shift)[2] for shift in range(8, 16)) > 2 * loss
    assert numbers(play, sparsity=1)[0] == 2
    assert numbers(play, sparsity=3, noise=0.1, stop_factor=1)[0] > 3
    assert numbers(play, noise=0.1, q=0.5)[2] > numbers(play, noise=0.1)[2]
    assert numbers(play, stop_factor=0.1)[0] < 3
    atoms, _, with_baseline, fitted = numbers(play, offset=0.5, baseline=True)
    assert atoms == 3 and abs(fitted - 0.5) < 0.05
    assert numbers(play, offset=0.5)[2] > 100 * with_baseline


def fool_the_peak_fit(show_pair):
    assert len(numbers(show_pair, gap_Hz=60)) == 2
    assert len(numbers(show_pair, gap_Hz=2)) == 1
    assert numbers(show_pair, gap_Hz=10) != numbers(show_pair, gap_Hz=10, phase_degrees=180)
    assert len(numbers(show_pair, glide_Hz_per_s=1500)) > 2


def spoil_the_training(train):
    assert (
        numbers(train, step_size=0.00001)[0] > 0.1 > min(numbers(train, seed=k)[0] for k in (0, 1))
    )
    assert numbers(train, harmonics=25, shared_moment=False)


def raise_the_price(show_path):
    (free, by_frame), (some, by_path), (few, ironed) = (
        numbers(show_path, price_of_a_jump=price) for price in (0, 0.2, 5)
    )
    assert free > some > few and by_path > max(by_frame, ironed)


def raise_the_rate(show_rule):
    (struck, held), (struck_later, held_later) = (
        numbers(show_rule, dB_per_second=rate) for rate in (15, 40)
    )
    assert struck < held < held_later and struck < struck_later


def compare_with_the_paper(leave_out):
    if ONLINE:
        paper, tracked = (
            numbers(leave_out, recording="jupiter", method=m)[-1] for m in ("paper", "tracked")
        )
        assert paper < tracked


def vary_the_atoms(show_greedy):
    mp, _, omp, _, sp, left = numbers(show_greedy)
    assert mp < omp < sp == 7 and left == 0
    _, by_mp, _, by_omp, _, by_sp = numbers(show_greedy, k=2)
    assert by_mp > by_omp == by_sp == 0
    assert max(numbers(show_greedy, k=16)[::2]) < 16


def find_the_penalty(show_lasso):
    used, shrunk = numbers(show_lasso, penalty=0.2)
    assert numbers(show_lasso)[0] > used == 5
    assert numbers(show_lasso, penalty=0.2, refit=True)[1] < shrunk / 2


def vary_the_weights(show_transition):
    omp, _, bp = numbers(show_transition)
    omp_unequal, _, bp_unequal = numbers(show_transition, weights="Gaussian")
    assert omp_unequal > omp + 10 and abs(bp_unequal - bp) <= 3


# By the name of a widget's function: what the text beside it tells the reader to try.
EXPERIMENTS = {
    "play": break_the_pursuit,
    "show_pair": fool_the_peak_fit,
    "try_training": spoil_the_training,
    "show_path": raise_the_price,
    "show_rule": raise_the_rate,
    "leave_out": compare_with_the_paper,
    "show_greedy": vary_the_atoms,
    "show_lasso": find_the_penalty,
    "show_transition": vary_the_weights,
}


def try_every_setting(function, controls):
    defaults = inspect.signature(function).parameters
    for name, spec in controls.items():
        for value in set(settings(spec)) - {defaults[name].default}:
            titles(function, **{name: value})


def try_all():
    """Use each widget, but for those that want a file, which a browser must upload.

    Then require that players have sound, stems name their recording, and no texts overlap.
    With THOROUGH=true, also try every setting, and what the text promises of it.
    """
    for function, waits, controls, box in explored:
        if Path in controls.values():
            continue
        if waits:
            download(box)
        else:
            move(box)
        if os.environ.get("THOROUGH") == "true":
            if not waits:
                try_every_setting(function, controls)
            if experiment := EXPERIMENTS.get(function.__name__):
                experiment(function)
    for sound in re.findall(r"data:audio/\w+;base64,([^\"]+)", "".join(pages)):
        assert soundfile.info(io.BytesIO(b64decode(sound))).duration > LEAST_SOUND_SECONDS
    stems = [page for page in pages if re.search(r'aria-label="(Instrument|Stem) \d', page)]
    assert all("<div><b>" in page for page in stems), (
        "name the recording, by course.named or title="
    )
    assert not clashes, "\n".join(sorted(clashes))
