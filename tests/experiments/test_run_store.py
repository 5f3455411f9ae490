"""What a stored run is known by, and the store's formats."""

import json
import shutil
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numba
import pytest
from locations import FIXTURES

import musisep_nb as ms
from musisep_nb.experiments import Study, _runs, _store, scoreboard
from musisep_nb.experiments._standins import generated_duet
from musisep_nb.experiments._store import RunStore

DUET = generated_duet(1, 1)
RIVALS = [{"method": name} for name in ("tracked", "shifted-nmf", "harmonic-structure")]
CHANGE_NO_SCORE = "experiments/_runs.py", "separation/_result.py", "tracking/confidence/"


def job(recording=DUET, **options):
    (planned,) = _runs.separations({"piece": recording}, options)
    return planned


def test_a_run_is_known_by_audio_and_settings_but_not_by_name():
    usual = job().describe()
    assert job(replace(DUET, name="other", instruments=("a", "b"))).describe() == usual
    for change in {"sr": 16000}, {"stems": DUET.stems[::-1]}, {"mixture": DUET.mixture * 0.9}:
        assert job(replace(DUET, **change)).describe() != usual
    assert job(seed=1).describe() != usual != job(hop=512).describe()
    assert job(progress=True, names=["a", "b"], hop=1024).describe() == usual
    first, second = (job(dictionary=ms.Dictionary([[level]])).describe() for level in (1.0, 0.5))
    assert first != second


def test_a_worker_with_other_libraries_is_refused(monkeypatch):
    software = job().software()
    monkeypatch.setattr(numba, "__version__", "99.0")
    with pytest.raises(ms.MusisepError, match=r"another version of numba \(99.0, not "):
        _runs._work(0, job(), software, forgiving=True)


def test_a_run_is_repeated_after_an_upgrade_and_keeps_the_processor_that_made_it(
    tmp_path, monkeypatch
):
    def made_by():
        report = Study(seeds=[0], n_steps=1, hop=4096, store=tmp_path).run("piano")
        (entry,) = report.provenance["made_by"]
        return entry["numba"], entry["processor"], len(list(tmp_path.iterdir()))

    first = made_by()
    monkeypatch.setattr(_store, "processor", lambda: "another")
    assert made_by() == first == (numba.__version__, first[1], 1)
    monkeypatch.setattr(numba, "__version__", "99.0")
    assert made_by() == ("99.0", "another", 2)


@pytest.mark.parametrize("arguments", [{"method": "paper", "n_steps": 1, "n_seeds": 1}, *RIVALS])
def test_the_digest_covers_every_file_whose_code_a_run_calls(arguments, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    planned, called = job(**arguments), set()
    planned.run()  # so that nothing is left to import
    _runs.shared_mixture.cache_clear()

    def note(frame, event, _):
        called.add(frame.f_code.co_filename)

    sys.setprofile(note)
    threading.setprofile(note)
    try:
        planned.run()
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    ours = {Path(file) for file in called if Path(file).is_relative_to(_store._PACKAGE)}
    assert {"synthesis.py", "metrics.py"} < {file.name for file in ours}
    beyond = ours - set(_store.sources(_runs._SCORING, *planned.modules))
    names = {file.relative_to(_store._PACKAGE).as_posix() for file in beyond}
    if planned.settings["noise"] == "ignore":  # the cleaning then only warns
        names = {name for name in names if not name.startswith("tracking/cleaning/")}
    if planned.method != "paper":  # the front door makes a Paper, and passes it to no other method
        names.discard("paper.py")
    assert {name for name in names if not name.startswith(CHANGE_NO_SCORE)} == set()


def test_a_change_voids_the_runs_that_it_can_move_and_no_others():
    jobs = {name: job(method=name) for name in ("tracked", "paper", "shifted-nmf")}
    jobs["cleaned"] = job(method="paper", noise="share")
    jobs["informed-nmf"] = scoreboard.jobs_with_score({"piece": DUET})[1]

    def voided_by(pattern):
        files = set(_store._PACKAGE.glob(pattern))
        assert files
        covered = {name: _store.sources(_runs._SCORING, *jobs[name].modules) for name in jobs}
        return {name for name in jobs if files.intersection(covered[name])}

    assert voided_by("metrics.py") == voided_by("experiments/_measures.py") == set(jobs)
    assert voided_by("experiments/shifted_nmf.py") == {"shifted-nmf"}
    assert voided_by("experiments/_with_scores.py") == {"informed-nmf"}
    assert voided_by("tracking/**/*.npz") >= {"tracked"}
    assert voided_by("tracking/cleaning/_hum.py") >= {"tracked", "cleaned"}
    assert voided_by("learning.py") >= {"paper", "cleaned"}
    assert not voided_by("tracking/**/*") & {"paper", "shifted-nmf"}
    for pattern in (
        "display/*",
        "cli/*",
        "exercises/*",
        "experiments/_views.py",
        "separation/_result.py",
        "_support/style.py",
    ):
        assert not voided_by(pattern)


def test_the_digest_follows_imports_and_ignores_comments_docstrings_and_layout(
    tmp_path, monkeypatch
):
    def digest(number, helper):
        package = tmp_path / str(number)
        (package / "tools").mkdir(parents=True)
        (package / "method.py").write_text("def run():\n    from .tools import helper\n")
        (package / "tools/helper.py").write_text(helper)
        monkeypatch.setattr(_store, "_PACKAGE", package)
        return _store.code_digest.__wrapped__("method.py")

    plain = digest(0, "def f(x):\n    return x + 1\n")
    worded = '"""Help."""\n\n\ndef f(x):  # why\n    """Add one."""\n    return (x\n  + 1)\n'
    assert digest(1, worded) == plain != digest(2, "def f(x):\n    return x + 2\n")


@pytest.fixture(params=[1, 2])
def stored(tmp_path, request):
    """A store of each format, with its one file and that file's record."""
    fixture = FIXTURES / f"store-{request.param}"
    (path,) = shutil.copytree(fixture, tmp_path / "store").iterdir()
    record = json.loads(path.read_text())
    assert record["version"] == request.param
    return RunStore(path.parent), path, record


def test_a_store_of_every_format_is_read(stored):
    store, _, record = stored
    assert store.get(record["run"]) == record["result"]
    assert store.get(record["run"] | {"audio": "other"}) is None


@pytest.mark.parametrize(
    "damage", [lambda text: text[:99], lambda text: text.replace('"SDR": [', '"SDR": [1, ')]
)
def test_a_damaged_run_is_repeated(stored, damage):
    store, path, record = stored
    path.write_text(damage(path.read_text()))
    with pytest.warns(ms.MusisepWarning, match="damaged"):
        assert store.get(record["run"]) is None


def test_a_newer_store_is_refused(stored):
    store, path, record = stored
    path.write_text(json.dumps(record | {"version": 3}))
    with pytest.raises(ms.MusisepError, match="newer format 3"):
        store.get(record["run"])
