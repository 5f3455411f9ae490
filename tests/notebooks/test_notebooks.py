"""What every notebook in git must be like, and how readers get theirs. nbval runs them."""

import ast
import os
import re
import runpy
import subprocess
import sys
from collections import Counter
from pathlib import Path
from symtable import symtable
from textwrap import dedent

import controls
import mido
import nbformat
import pandas as pd
import papermill
import pytest
import soundfile
import synthetic
from jupyter_client import KernelManager
from locations import ROOT
from nbformat.v4 import new_code_cell, new_notebook

import musisep_nb as ms
from musisep_nb._support import course as _course
from musisep_nb._support.ranges import METHODS
from musisep_nb.cli import main
from musisep_nb.data.examples import EXAMPLES, list_recordings
from musisep_nb.exercises import copies
from musisep_nb.exercises.homework import exercises_in
from musisep_nb.experiments import stored_report
from musisep_nb.experiments._groups import groups
from musisep_nb.tracking import INGREDIENTS
from musisep_nb.tracking._kernels.paths import N_CANDIDATES

NOTEBOOKS = sorted(_course.notebook_folder().glob("*.ipynb"))
every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(path, kind):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


@every_notebook
def test_holds_pictures_but_no_audio_state_or_local_paths(path):
    notebook, text = nbformat.read(path, 4), path.read_text(encoding="utf-8")
    nbformat.validate(notebook)
    assert path.stat().st_size < 1_000_000
    assert notebook.metadata.kernelspec.name == "python3"
    assert not re.search(r"data:audio|musisep-sound|vnd\.jupyter\.widget", text)
    assert not re.search(r"[\s\"'(](/(home|tmp|root|work|Users|var)/|[A-Z]:\\\\)", text)
    for cell in cells(path, "code"):
        assert cell.execution_count, "run `make notebooks`"
        assert not any(
            out.output_type == "error" or out.get("name") == "stderr" for out in cell.outputs
        )
        if "ui.explore(" in cell.source and not re.search("=Path|wait=True", cell.source):
            assert any(
                kind.startswith("image/") for out in cell.outputs for kind in out.get("data", ())
            )


@every_notebook
def test_its_stored_claims_hold(path):
    printed = "".join(out.get("text", "") for cell in cells(path, "code") for out in cell.outputs)
    assert "✓" in printed
    assert "✗" not in printed
    assert "musisep_numbers" in path.read_text(encoding="utf-8")


@every_notebook
def test_begins_with_parameters_that_are_checked(path):
    first, second, *_ = cells(path, "code")
    assert first.metadata.tags == ["parameters"]
    exec(first.source, {}, defaults := {})
    defaults.pop("__annotations__", None)
    assert "output_dir" in defaults
    assert list(papermill.inspect_notebook(path)) == list(defaults), "papermill overlooks some"
    assert "ui.setup()" in second.source


@every_notebook
def test_has_goals_short_cells_and_exercises_to_do(path):
    prose, code = "\n".join(cell.source for cell in cells(path, "markdown")), cells(path, "code")
    assert "**Goals" in prose
    assert "What to notice" in prose
    assert max(cell.source.count("\n") for cell in code) < 35
    assert not re.search(
        r"musisep_nb[\w.]*(\._[a-z]| import _)", "\n".join(cell.source for cell in code)
    )
    exercises = [cell for cell in code if exercises_in(cell.source)]
    assert len(exercises) == len(re.findall(r"\*\*(?:Exercise|Build) \d", prose)) >= 2
    assert any(cell.source.startswith("def ") for cell in exercises)
    for cell in exercises:
        (output,) = cell.outputs
        assert output.data["text/plain"].startswith("Your turn")
        assert not cell.metadata.get("jupyter", {}).get("source_hidden")


def shared_names(sources):
    """Find the names that several cells set, and that a function or yet another cell reads."""
    tables = [symtable(source, "cell", "exec") for source in sources]

    def in_functions(table, inside=False):
        own = {name.get_name() for name in table.get_symbols() if inside and name.is_global()}
        comprehension = ("listcomp", "dictcomp", "setcomp", "genexpr", "lambda")
        deeper = [
            in_functions(t, inside or t.get_name() not in comprehension)
            for t in table.get_children()
        ]
        return own.union(*deeper)

    sets = [
        {name.get_name() for name in table.get_symbols() if name.is_local()} for table in tables
    ]
    repeated = {
        name for name, count in Counter(name for each in sets for name in each).items() if count > 1
    }
    found = set()
    for source, table, own in zip(sources, tables, sets, strict=True):
        loose = [node for node in ast.parse(source).body if not isinstance(node, ast.FunctionDef)]
        names = [node for part in loose for node in ast.walk(part)]
        bound = {
            node.id
            for node in names
            if isinstance(getattr(node, "ctx", None), ast.Store) and hasattr(node, "id")
        }
        bound |= {node.arg for node in names if isinstance(node, ast.arg)}
        read = {node.id for node in names if isinstance(node, ast.Name)} - bound - own
        found |= repeated & (read | in_functions(table))
    return found


@every_notebook
def test_running_a_cell_again_changes_nothing_that_another_relies_on(path):
    assert shared_names(
        ["a = b = c = 1", "a = b = c = 2\nprint(c)", "def f(c): return a", "[b]"]
    ) == {
        "a",
        "b",
    }
    assert shared_names([cell.source for cell in cells(path, "code")]) == set()


def dead_links(path, root):
    """Yield a page's links that lead to no file under `root`, or to no heading of that file."""

    def prose(path):
        if path.suffix == ".ipynb":
            return "\n".join(cell.source for cell in cells(path, "markdown"))
        return path.read_text(encoding="utf-8")

    def anchors(path):
        headings = re.findall(r"^#+ (.*)", prose(path), re.M)
        return [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]

    for file, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", prose(path)):
        target = (path.parent / file).resolve() if file else path
        if not (target.exists() and target.is_relative_to(root)) or (
            anchor and anchor.lower() not in anchors(target)
        ):
            yield f"{path.name}: {file}#{anchor}"


@every_notebook
def test_its_links_lead_somewhere(path):
    assert list(dead_links(path, ROOT.resolve())) == []


def test_the_links_of_a_readers_copy_stay_inside_it(tmp_path, capsys):
    notebooks, pages = copies.copy_course(tmp_path), sorted(tmp_path.glob("docs/*.md"))
    assert "](docs/results.md#" in notebooks[1].read_text(encoding="utf-8") and pages
    assert [
        link for path in notebooks + pages for link in dead_links(path, tmp_path.resolve())
    ] == []
    pages[0].write_text("my notes")
    copies.copy_course(tmp_path)
    assert pages[0].read_text() == "my notes"
    assert capsys.readouterr().out.count("Keeping") == 1


def test_lab_never_overwrites_a_readers_copy(tmp_path, monkeypatch, capsys):
    started = []
    monkeypatch.setattr(copies.os, "execv", lambda _, command: sys.exit(started.append(command)))
    monkeypatch.setattr(copies.subprocess, "call", started.append)
    (edited := tmp_path / NOTEBOOKS[1].name).write_text("my notes")
    with pytest.raises(SystemExit):
        main(["lab", str(tmp_path), "--no-browser", "--port", "8899"])
    assert edited.read_text() == "my notes"
    assert f"Keeping your {edited}" in capsys.readouterr().out
    relinked = NOTEBOOKS[0].read_bytes().replace(b"](../docs/", b"](docs/")
    assert (tmp_path / NOTEBOOKS[0].name).read_bytes() == relinked
    assert started[0][-2:] == ["--no-browser", "--port=8899"]


def test_lab_names_a_folder_that_it_cannot_write(tmp_path, capsys):
    (file := tmp_path / "taken").touch()
    assert main(["lab", str(file)]) == 1
    assert "taken" in capsys.readouterr().err


def write(path, *sources):
    notebook = new_notebook(cells=list(map(new_code_cell, sources)))
    notebook.metadata.kernelspec = {
        "name": "python3",
        "language": "python",
        "display_name": "Python 3",
    }
    notebook.cells[0].metadata.tags = ["parameters"]
    nbformat.write(notebook, path)
    return path


@pytest.fixture(scope="module")
def run(mirror):
    """Give a function that runs a notebook by papermill, in one kernel, emptied each time."""
    manager = KernelManager(kernel_name="python3")
    manager.start_kernel(env=os.environ | mirror)
    manager.client_class = "jupyter_client.asynchronous.AsyncKernelClient"
    new_client = manager.client

    def run(notebook, parameters):
        notebook.cells.insert(0, new_code_cell("%reset -f"))
        client = new_client()
        manager.client = lambda: client
        try:
            return papermill.execute_notebook(
                notebook, None, parameters, progress_bar=False, km=manager
            )
        finally:
            client.stop_channels()  # papermill leaves them open for a kernel that is not its own

    yield run
    manager.shutdown_kernel(now=True)


def test_papermill_text_is_converted_and_a_misspelling_refused(tmp_path):
    checks = (
        "from musisep_nb import display as ui\nui.setup()\nassert seeds == [1, 2] and mask is False"
    )
    path = write(tmp_path / "in.ipynb", "seeds = [0]\nmask = True", checks)
    papermill.execute_notebook(path, None, {"seeds": "[1,2]", "mask": "false"}, progress_bar=False)
    with pytest.raises(papermill.PapermillExecutionError, match="did you mean seeds"):
        papermill.execute_notebook(path, None, {"sedes": "[1,2]"}, progress_bar=False)


def test_refresh_strips_audio_and_nbval_fails_once_a_claim_or_a_number_does(tmp_path, pytester):
    (number := tmp_path / "number").write_text("1")
    player = "from musisep_nb import display as ui\nui.players({'beep': [0.0, 0.5] * 999}, 8000)"
    claim = f"x = int(open({str(number)!r}).read())\nprint(x)\nui.check('x is small', x < 5)"
    loose = "ui.numbers({'x': x, 'y': 0}, within=1)"
    tight = "import pandas as pd\nui.numbers(pd.DataFrame([[0, x / 10]]), within=0.05)"
    path = write(pytester.path / "claim.ipynb", player, claim, loose, tight)
    refresh = runpy.run_path(str(ROOT / "scripts/releasing/refresh_notebooks.py"))["refresh"]
    refresh(path)
    assert "data:audio" not in (stored := path.read_text(encoding="utf-8"))
    pytester.makeconftest((ROOT / "conftest.py").read_text(encoding="utf-8"))
    number.write_text("2")
    drifted = pytester.runpytest_subprocess("--nbval")
    drifted.assert_outcomes(passed=3, failed=1)
    drifted.stdout.fnmatch_lines(["*was 0.1 ± 0.05, and now is 0.2*"])
    number.write_text("9")
    pytester.runpytest_subprocess("--nbval").assert_outcomes(passed=1, failed=3)
    with pytest.raises(ValueError, match="x is small"):
        refresh(path)
    assert path.read_text(encoding="utf-8") == stored


def test_each_experiment_with_a_widget_has_its_widget():
    code = "".join(path.read_text("utf-8") for path in NOTEBOOKS)
    assert [name for name in controls.EXPERIMENTS if f"def {name}(" not in code] == []


def megabytes(*names):
    return sorted(list_recordings().MB[list(names)].round())


def trained(condition):
    return stored_report("claims").runs.query("condition == @condition")


# Numbers in the prose that no cell of its notebook checks.
FACTS = [
    ("00", "6 or 7 MB", lambda: megabytes("jupiter", "oboe-cello") == [6, 7]),
    ("05", "up to 7 MB", lambda: megabytes("oboe-cello", "flute-clarinet")[-1] == 7),
    ("06", "each of ten real duets", lambda: trained("mask").recording.nunique() == 10),
    ("06", "the seeds 0 to 9", lambda: set(trained("full training").seed) == set(range(10))),
    ("06", "comparisons have five seeds", lambda: trained("mask").seed.nunique() == 5),
    ("06", "downloads eleven real ones", lambda: len(groups()["duets"].pieces) == 11),
    ("06", "all four methods", lambda: len(METHODS) == 4),
    ("07", "a dozen pitches", lambda: N_CANDIDATES == 12),
    ("07", "6 or 7 MB each", lambda: megabytes("jupiter", "oboe-cello") == [6, 7]),
    ("12", "once (6 MB)", lambda: megabytes("jupiter", "viola-clarinet") == [6, 8]),
    (
        "12",
        "ten real duets with five seeds each",
        lambda: stored_report("choices").runs[["recording", "seed"]].nunique().tolist() == [10, 5],
    ),
    (
        "12",
        "among twelve tests",
        lambda: len(stored_report("choices").outputs["extra_choices"]) == 1 + 12,
    ),
    ("08", "up to 9 MB", lambda: megabytes("trumpet-piano", "real-clarinet-piano")[-1] == 9),
]


@pytest.mark.parametrize(("name", "words", "holds"), FACTS, ids=[words for _, words, _ in FACTS])
def test_a_number_in_the_prose_is_true(name, words, holds):
    (path,) = _course.notebooks([name]).values()
    assert words in path.read_text("utf-8") and holds()


def test_the_ingredients_that_the_prose_names_exist():
    lesson = next(
        c.source
        for c in cells(_course.notebooks()["07_beyond_the_paper"], "markdown")
        if "ablation**" in c.source
    )
    named = set(re.findall(r"`(\w+)`", lesson))
    assert len(named) > 10 and named <= set(INGREDIENTS)


def test_a_progress_bar_shows_and_then_leaves_no_widget_in_the_notebook(tmp_path):
    source = """
        import time, IPython
        from musisep_nb._support.parallel import progress_bar
        shown = []
        publisher = IPython.get_ipython().display_pub
        publisher.register_hook(lambda message: shown.append(message) or message)
        with progress_bar("Working", 3) as bar:
            time.sleep(0.4)
            bar.update(1)
        assert any("widget-view" in str(message) for message in shown)
    """
    done = papermill.execute_notebook(
        write(tmp_path / "bar.ipynb", dedent(source)), None, progress_bar=False
    )
    assert "widget-view" not in str(done.cells[0].outputs)


def plain_papermill(*arguments):
    """Run the command as the docs do, and require that it knows each parameter."""
    command = [sys.executable, "-m", "papermill", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, encoding="utf-8")
    assert done.returncode == 0 and "unknown parameter" not in done.stderr, done.stderr


def test_plain_papermill_runs_an_experiment_of_the_evaluation(tmp_path):
    (path,) = _course.notebooks(["06"]).values()
    parameters = "-p experiments piano -p seeds [3] -p n_steps 50 -p hop 4096 -p output_dir"
    plain_papermill(path, tmp_path / "out.ipynb", *parameters.split(), tmp_path)
    # The verdict at the top is always the stored one, and names its own steps.
    below = [cell for cell in cells(tmp_path / "out.ipynb", "code") if "verdict" not in cell.source]
    outputs = str([cell.outputs for cell in below])
    assert set(re.findall(r"seeds? [^.]*?[\d,]+ steps", outputs)) == {"seed 3, 50 steps"}
    assert sorted(path.name for path in tmp_path.glob("*.csv")) == [
        "extra_piano_alone.csv",
        "runs_piano.csv",
    ]


def test_plain_papermill_takes_the_parameter_file_of_the_docs(tmp_path):
    page = (ROOT / "docs/reproduce.md").read_text("utf-8")
    (file := tmp_path / "p.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.S)[1])
    (path,) = _course.notebooks(["06"]).values()
    checks = """
        from musisep_nb import display as ui
        ui.setup()
        assert repr([experiments, seeds, n_steps]) == "[['masking'], [0, 1, 2], 100000]"
    """
    head = write(tmp_path / "in.ipynb", cells(path, "code")[0].source, dedent(checks))
    plain_papermill(head, tmp_path / "out.ipynb", "-f", file)


def test_binder_builds_without_the_recordings_and_asks_for_those_behind_the_buttons(tmp_path):
    script = (ROOT / "binder/postBuild").read_text()
    names = re.search(r"for name in (.*); do", script)[1].split()
    offered = "".join(
        cell.source
        for path in NOTEBOOKS
        for cell in cells(path, "code")
        if "wait=True" in cell.source
    )
    assert {name for name in list_recordings().index if f'"{name}"' in offered} == set(names)
    fetching = "set -euo pipefail\n" + script[script.index("for name in") :]
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    env["MUSISEP_NB_DATA"] = str(tmp_path)  # without what other tests have fetched
    built = subprocess.run(
        ["bash", "-c", fetching], env=env, capture_output=True, text=True, check=True
    )
    assert built.stdout.count("Building without") == len(names) + 1  # and the ECG


# What the parameters' comments suggest, and the heading from which on it no longer matters.
SUGGESTED = [
    ("00_start", {"example": "trio"}, "## Your own recording"),
    ("00_start", {"example": "oboe-cello"}, "## Your own recording"),
    (
        "02_spectrograms",
        {"example": "jupiter", "mixed_with": "goldberg"},
        "## Resolution, measured",
    ),
    (
        "03_inharmonicity",
        {"recording": "goldberg", "note": 62, "moment": 28.1},
        "## Why correlation",
    ),
    ("03_inharmonicity", {"note": 48}, "## Why correlation"),
    ("04_dictionary_learning", {"example": "jupiter"}, "A few seeds on one piece"),
    ("05_separation", {"example": "oboe-cello"}, "## A dictionary travels"),
    ("08_chords", {"example": "trumpet-piano"}, "## A track to practise"),
    ("08_chords", {"example": "viola-piano"}, "## A track to practise"),
]
# Lessons in between that do not depend on it either.
SKIPPED = {
    "03_inharmonicity": ("**Build 2.**", "## A piano note"),
    "04_dictionary_learning": ("## Plant a dictionary", "## Can the loss pick"),
}


def position(notebook, text):
    return next(i for i, cell in enumerate(notebook.cells) if text in cell.source)


@every_notebook
def test_every_piece_that_the_parameters_suggest_is_tried(path):
    comments = " ".join(re.findall(r"#(.*)", cells(path, "code")[0].source))
    suggested = set(re.findall(r"[\w-]+", comments)) & {*EXAMPLES, *list_recordings().index}
    assert suggested <= {
        value for name, given, _ in SUGGESTED if name == path.stem for value in given.values()
    }


@pytest.mark.parametrize(
    ("name", "parameters", "end"), SUGGESTED, ids=lambda value: str(value)[:30]
)
@pytest.mark.thorough
def test_the_claims_hold_for_what_a_notebook_suggests(name, parameters, end, mirror, run, tmp_path):
    if set(parameters.values()) & set(list_recordings().index) and not mirror:
        pytest.skip("needs real recordings: set MUSISEP_NB_SHARED to their folder")
    notebook = nbformat.read(_course.notebook_folder() / f"{name}.ipynb", 4)
    del notebook.cells[position(notebook, end) :]
    if name in SKIPPED:
        del notebook.cells[slice(*(position(notebook, text) for text in SKIPPED[name]))]
    done = run(notebook, parameters | {"output_dir": str(tmp_path)})
    printed = "".join(out.get("text", "") for cell in done.cells for out in cell.get("outputs", ()))
    assert "✓" in printed and re.findall("✗.*", printed) == []
    if name == "05_separation":
        assert "from 0 s" not in str(done.cells) and len(list(tmp_path.glob("figure_*.pdf"))) == 3


@pytest.mark.parametrize(
    ("name", "lessons", "with_stems"),
    [
        ("05_separation", ("## The tones", "## Exercises"), False),
        ("07_beyond_the_paper", ("## A fair baseline", "## Your own recording"), False),
        ("08_chords", ("## One note dies away", "## Your own recording"), True),
    ],
)
def test_a_sweep_gets_the_stems_and_scores_of_a_users_file(
    name, lessons, with_stems, run, tmp_path
):
    piece = ms.load_example("flute-chords")
    truth = piece.stems[:, : 5 * piece.sr]
    paths = [str(tmp_path / f"{file}.wav") for file in ("my piece", "1_tune", "2_chords")]
    for path, signal in zip(paths, [truth.sum(axis=0), *truth], strict=True):
        soundfile.write(path, signal, piece.sr, "FLOAT")
    notebook = nbformat.read(_course.notebook_folder() / f"{name}.ipynb", 4)
    begin, end, last = (position(notebook, heading) for heading in (*lessons, "## Exercises"))
    notebook.cells = notebook.cells[:begin] + notebook.cells[end:last]
    parameters = {
        "mixture": paths[0],
        "stems": paths[1:] * with_stems,
        "output_dir": str(tmp_path / "out"),
    }
    run(notebook, parameters | {"n_steps": 500} if name < "06" else parameters)
    table = pd.read_csv(tmp_path / "out/stem_scores.csv")
    stems = [
        soundfile.read(path)[0] for path in sorted(tmp_path.glob("out/stems/*/instrument_?.wav"))
    ]
    assert (
        list(table.recording) == ["my piece"] * 2
        and [len(stem) for stem in stems] == [truth.shape[1]] * 2
    )
    if with_stems:
        assert list(table.instrument) == ["tune", "chords"]
        assert list(table.SDR) == pytest.approx(ms.bss_eval(truth, stems).sdr, abs=0.01)
    else:
        assert table.SDR.isna().all()


@pytest.mark.parametrize("name", ["07_beyond_the_paper", "08_chords", "09_score"])
def test_your_own_recording_needs_only_the_first_cell_again(name, run, tmp_path):
    """No cell in between is run, so none of them can be the one that reads the file."""
    soundfile.write(take := tmp_path / "my take.wav", synthetic.duet().sum(axis=0), 16000)
    parameters = {"mixture": str(take), "output_dir": str(tmp_path)}
    if name == "09_score":  # with the score of one player only
        track = (midi := mido.MidiFile()).add_track("flute")
        for pitch in synthetic.HIGH:
            track += (
                mido.Message("note_on", note=pitch),
                mido.Message("note_off", note=pitch, time=384),
            )
        midi.save(score := tmp_path / "flute.mid")
        parameters |= {"score": str(score), "n_instruments": 2}
    notebook = nbformat.read(_course.notebook_folder() / f"{name}.ipynb", 4)
    own = notebook.cells[position(notebook, "## Your own recording") + 1]
    check = new_code_cell("assert (yours.title, yours.stems.shape) == ('my take', (2, 51200))")
    notebook.cells[position(notebook, "ui.setup()") + 1 :] = [own, check]
    assert "<b>my take</b>" in str(run(notebook, parameters).cells[-2].outputs)
    assert len(list(tmp_path.glob("stems/*/instrument_?.wav"))) == 2
    assert (tmp_path / "parts/my take/flute.wav").exists() == (name == "09_score")
