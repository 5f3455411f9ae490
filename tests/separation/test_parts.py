"""Long recordings in parts, and the refusal of what would not fit, under small limits."""

import os
import subprocess
import sys
from types import SimpleNamespace

import mido
import numpy as np
import pandas as pd
import psutil
import pytest
import soundfile
from synthetic import BRIGHT, CHORDS, HIGH, LOW, NASAL, PURE, play, strike

import musisep_nb as ms
from musisep_nb._support import memory as _memory
from musisep_nb.cli import main
from musisep_nb.data.audio.decoding import decode
from musisep_nb.data.audio.store import Excerpt, SampleStore
from musisep_nb.separation import parts as _parts
from musisep_nb.separation._running import run_method
from musisep_nb.separation.plan import make_plan

SR, MIB = 8000, 2**20


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def parts(monkeypatch):
    """Makes 20 s a long recording, and lists the lengths that the method is given."""
    small = {
        "_BUDGET": 2 * MIB,
        "TRIFLE": 0,
        "_SHORTEST_PART": 6,
        "_MARGIN": 1,
        "_EXCERPT": 2,
        "_LEARNED_FROM": 8,
    }
    for name, value in small.items():
        monkeypatch.setattr(_parts, name, value)
    seconds = []

    def run(mixture, *arguments, **options):
        result = run_method(mixture, *arguments, **options)
        seconds.append(result.stems.shape[1] / result.sr)
        return result

    monkeypatch.setattr(_parts, "run_method", run)
    return seconds


def stems_on_disk():
    return np.array([soundfile.read(f"stems/instrument_{k}.wav")[0] for k in (1, 2)])


def test_parts_join_without_a_seam_or_a_swap(parts):
    """The low player begins alone, and the high one ends alone after a pause that fills a part."""
    rest = [None] * 8
    melodies = [*rest, *HIGH, *HIGH, *rest * 4, *HIGH], [*LOW, *LOW, *LOW, *rest * 5]
    truth = np.array([play(melodies[0], PURE, SR), play(melodies[1], BRIGHT, SR)])
    truth = truth[..., None] * [[[1, 0.5]], [[0.5, 1]]]
    mixture = truth.sum(axis=0) + 1e-3 + np.random.default_rng(0).normal(0, 1e-5, truth.shape[1:])
    soundfile.write("long.wav", mixture, SR, "FLOAT")
    assert main(["separate", "long.wav", "--save-tones", "t.csv", "--save-midi", "n.mid"]) == 0
    assert len(parts) > 4 and max(parts) < 9

    stems = stems_on_disk()
    np.testing.assert_allclose(stems.sum(axis=0), mixture, atol=1e-5)
    error = np.square(stems - truth).reshape(2, -1, SR // 5 * 2).mean(axis=2)
    assert np.sqrt(error.max()) < 0.025  # in every 0.2 s; an instrument has 0.08
    for track, melody in zip(mido.MidiFile("n.mid").tracks[1:], melodies, strict=True):
        assert [message.note for message in track if message.type == "note_on"] == list(
            filter(None, melody)
        )
    last = pd.read_csv("t.csv").query("25.3 < time < 25.5 and instrument == 0")
    np.testing.assert_allclose(last.hertz, [784] * 9, rtol=0.01)  # G5 in each frame


def test_parts_keep_the_number_and_the_accompaniment_that_the_excerpts_had(parts, capsys):
    truth = np.array([play(HIGH * 5, NASAL, SR), strike(CHORDS * 5, SR)]) / 2
    soundfile.write("long.wav", truth.sum(axis=0), SR, "FLOAT")
    assert main(["separate", "long.wav", "-n", "auto", "--save-tones", "t.csv"]) == 0
    assert len(parts) > 3
    assert (
        "found: 2\nAccompaniment: yes, in instrument_2.wav\nConfidence" in capsys.readouterr().out
    )
    scores = ms.bss_eval(truth, stems_on_disk())
    assert scores.permutation.tolist() == [0, 1] and scores.sdr.min() > 4
    assert (
        pd.read_csv("t.csv").query("instrument == 1 and time > 15").groupby("time").size().max()
        >= 3
    )


def test_parts_with_a_dictionary_give_what_the_whole_gives_without_the_offset(parts):
    y = np.tile(play(HIGH, PURE, SR) + play(LOW, BRIGHT, SR), 4).astype("f4") + 0.1
    soundfile.write("long.wav", y, SR, "FLOAT")
    dictionary = ms.Dictionary(np.c_[np.r_[PURE, np.zeros(9)], BRIGHT])
    dictionary.save("d.npz")
    assert main(["separate", "long.wav", "--dictionary", "d.npz"]) == 0
    assert len(parts) > 3
    whole = ms.separate(y, SR, dictionary=dictionary).stems
    assert np.std(stems_on_disk() - whole) < 0.02 * whole.std()
    assert abs(stems_on_disk().mean()) < 1e-3


def test_excerpts_keep_a_player_whom_a_downmix_would_cancel(parts):
    truth = np.array([play(HIGH * 4, PURE, SR), play(LOW * 4, BRIGHT, SR)])[..., None] * [
        [[1, 1]],
        [[0.5, -0.5]],
    ]
    soundfile.write("long.wav", truth.sum(axis=0), SR, "FLOAT")
    with open("samples", "w+b") as file, open("long.wav", "rb") as source:
        decode(source, audio := SampleStore(file, "long.wav", lambda *_: None, Excerpt()))
        excerpts = _parts._excerpts(audio, _parts._survey(audio, cleans=True), np.arange(6), 8)
    assert np.std(excerpts @ [1, -1]) == pytest.approx(0.1, rel=0.05)  # the low one alone


def test_given_notes_go_through_the_parts_each_once_and_as_written(parts):
    """Two like players at 415 Hz. Chords come last, and one note outlasts several parts."""
    tune, held = [60, 72, 62, 71, 64, 69, 57, 67] * 5, [(53, 0, 12), (50, 12, 16), (45, 12, 16)]
    rows = [(0.4 * k, 0.4 * k + 0.4, "one", key) for k, key in enumerate(tune)]
    rows += [(start, end, "two", key) for key, start, end in held]
    notes = pd.DataFrame(rows, columns=["start", "end", "instrument", "pitch"])
    notes.to_csv("n.csv")
    truth = np.zeros((2, 24 * SR))  # and the last parts have no notes
    for start, end, name, key in rows:
        sound = play([key - 1.013], BRIGHT, SR, end - start)
        truth[int(name == "two"), round(start * SR) :][: len(sound)] += sound
    mixture = truth.sum(axis=0) + np.random.default_rng(0).normal(0, 1e-3, 24 * SR)
    soundfile.write("long.wav", mixture, SR, "FLOAT")
    flags = "--notes n.csv --pitch-standard 415 --save-notes o.csv"
    flags += " --save-dictionary d --save-tones t.csv"
    assert main(["separate", "long.wav", *flags.split()]) == 0
    assert len(parts) > 3

    stems = np.array([soundfile.read(f"stems/{name}.wav")[0] for name in ("one", "two")])
    np.testing.assert_allclose(stems.sum(axis=0), mixture, atol=1e-5)
    assert np.std(stems - truth) < 0.15 * truth.std()
    given, played = (
        t.sort_values(["instrument", "pitch", "start"]) for t in (notes, pd.read_csv("o.csv"))
    )
    assert played.pitch.tolist() == given.pitch.tolist()
    np.testing.assert_allclose(played[["start", "end"]], given[["start", "end"]], atol=0.1)
    assert ms.Dictionary.load("d").n_instruments == 2
    assert (
        pd.read_csv("t.csv").query("instrument == 1 and time > 13").groupby("time").size().max()
        == 2
    )


@pytest.mark.parametrize("shortage", [MemoryError, _memory.NoRoom])
def test_parts_shrink_when_the_memory_runs_short(parts, monkeypatch, capsys, shortage):
    def run(mixture, *arguments, **options):
        if len(mixture.signal) > most * SR:
            raise shortage
        return works(mixture, *arguments, **options)

    works = _parts.run_method
    monkeypatch.setattr(_parts, "run_method", run)
    monkeypatch.setattr(_parts, "_BUDGET", 2**30)
    y = np.tile(play(HIGH, PURE, SR) + play(LOW, BRIGHT, SR), 3)
    soundfile.write("long.wav", y, SR, "FLOAT")
    most = 1
    assert main(["separate", "long.wav"]) == 1
    assert "even for 6 s of long.wav at a time; free some" in capsys.readouterr().err and not parts
    most = 7
    assert main(["separate", "long.wav"]) == 0
    np.testing.assert_allclose(stems_on_disk().sum(axis=0), y, atol=1e-5)


def test_a_long_silence_is_refused_by_name(parts, capsys):
    soundfile.write("long.wav", np.zeros(20 * SR), SR)
    assert main(["separate", "long.wav"]) == 1
    assert "long.wav is silent" in capsys.readouterr().err


def hollow_wav(seconds, channels, sr):
    """Its samples take no room on the disk."""
    with soundfile.SoundFile("big.wav", "w", sr, channels, format="RF64") as file:
        file.write(np.zeros((1, channels)))
    with open("big.wav", "r+b") as file:
        file.seek(28)
        file.write(bytes(8))
        file.truncate(2 * seconds * channels * sr)


def test_what_cannot_fit_is_refused_from_the_header_with_the_way_on(monkeypatch, capsys):
    monkeypatch.setenv("MEM_LIMIT", str(psutil.Process().memory_info().rss + 400 * MIB))
    monkeypatch.setattr("musisep_nb.data.audio.store.SampleStore._write", None)
    hollow_wav(3600, 2, 48000)
    with pytest.raises(
        ms.MusisepError, match=r"reading big\.wav needs about 1\.29 GiB .* in parts"
    ):
        ms.load_audio("big.wav", mono=False)
    assert main(["separate", "big.wav", "--method", "shifted-nmf"]) == 1
    assert "use the default method" in capsys.readouterr().err
    hollow_wav(60, 8, 192000)
    assert main(["separate", "big.wav"]) == 1
    assert "fewer channels" in capsys.readouterr().err


def test_the_library_refuses_before_the_work(monkeypatch):
    y = np.resize(play(LOW, BRIGHT, SR), 600 * SR).astype("f4")
    monkeypatch.setenv("MEM_LIMIT", str(psutil.Process().memory_info().rss + 400 * MIB))
    with pytest.raises(ms.MusisepError, match=r"separating y needs about .* in parts"):
        ms.separate(y, SR, hop=32)


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
@pytest.mark.parametrize(
    ("line", "folder", "limit", "use", "none", "cached"),
    [
        ("0::/a/b", "a", "memory.max", "memory.current", "max", "inactive_file"),
        (
            "4:memory:/a/b",
            "memory/a",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            2**63,
            "total_active_file",
        ),
    ],
)
def test_the_limit_of_a_group_above_counts(
    tmp_path, monkeypatch, line, folder, limit, use, none, cached
):
    for group, size in (tmp_path / folder, 600 * MIB), (tmp_path / folder / "b", none):
        group.mkdir(parents=True)
        for name, text in {
            limit: size,
            use: 400 * MIB,
            "memory.stat": f"anon 1\n{cached} {100 * MIB}",
        }.items():
            (group / name).write_text(f"{text}\n")
    (tmp_path / "own").write_text(f"2:cpu:/\n{line}\n")
    monkeypatch.setattr(_memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    assert _memory.available() == 300 * MIB - _memory._RESERVE


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_what_is_called_available_under_ulimit_can_be_had(kind):
    code = f"""if True:
        import mmap, resource
        from musisep_nb._support.memory import available
        resource.setrlimit(resource.{kind}, (2**30, 2**30))
        mmap.mmap(-1, size := available(), mmap.MAP_PRIVATE)
        print(size)"""
    environment = os.environ | {"NUMBA_NUM_THREADS": "1"}
    assert (
        2**28 < int(subprocess.check_output([sys.executable, "-c", code], env=environment)) < 2**30
    )


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
@pytest.mark.parametrize(("spare", "status"), [(100, 1), (330, 0)])
def test_under_a_tight_ulimit_the_command_works_or_refuses_first(spare, status):
    soundfile.write("a.wav", play(HIGH, PURE, SR) + play(LOW, BRIGHT, SR), SR)
    code = f"""if True:
        import psutil, resource
        from musisep_nb.separation import parts as _parts
        from musisep_nb.cli import main
        limit = psutil.Process().memory_info().vms + {spare * MIB}
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        exit(main(["separate", "a.wav", "a.wav", "--save-midi", "n.mid"]))"""
    environment = os.environ | {"NUMBA_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, "ulimit -v allows" in done.stderr) == (status, bool(status)), (
        done.stderr
    )


def in_memory(y, sr=SR):
    """Stand in for the store of a decoded file."""
    y = y.astype("f4")[:, None]
    return SimpleNamespace(
        sr=sr, length=len(y), channels=1, name="y", read=lambda start, stop: y[start:stop].copy()
    )


@pytest.mark.parametrize("n_instruments", [2, "auto"])
@pytest.mark.parametrize("is_piano", [False, True])
def test_the_players_are_learned_where_all_play_though_the_solos_be_louder(
    monkeypatch, is_piano, n_instruments
):
    monkeypatch.setattr(_parts, "_EXCERPT", 4)
    first = play(HIGH * 9, NASAL, SR)[: 28 * SR]
    second = strike(CHORDS * 9, SR) if is_piano else play(LOW * 9, BRIGHT, SR)
    levels = np.repeat([[3, 3, 1, 1, 1, 0, 0], [0, 0, 1, 1, 1, 3, 3]], 4 * SR, axis=1)
    audio = in_memory(levels[0] * first + levels[1] * second[: 28 * SR])
    survey = _parts._survey(audio, cleans=False)
    order = _parts._teaching_order(audio, survey, make_plan(n_instruments))
    assert sorted(order) == [2, 3, 4]


def test_if_all_never_play_at_once_a_few_excerpts_still_cover_the_recording(monkeypatch):
    monkeypatch.setattr(_parts, "_EXCERPT", 1)
    audio = in_memory(play(HIGH * 5, NASAL, SR))
    order = _parts._teaching_order(audio, _parts._survey(audio, cleans=False), make_plan(2))
    assert sorted(order[:4] // 4) == [0, 1, 2, 3]


@pytest.mark.filterwarnings("error:.*applause", "ignore:.*mains hum")  # the hum is real
def test_in_parts_a_long_solo_stays_with_its_player(shared, monkeypatch):
    """If the dictionary is learned from the solos too, the oboe gets two thirds of the cello's."""
    files = sorted((shared / "recordings/duets/oboe-cello").glob("*.flac"))
    (oboe, sr), (cello, _) = map(soundfile.read, files)
    solo = cello[: 100 * sr]
    audio = in_memory(np.concatenate([oboe[: 50 * sr], oboe + cello, solo]), sr)
    monkeypatch.setattr(_parts, "_fitting", lambda *_: 70)
    stems = np.hstack(list(_parts.separate_audio(audio, make_plan(2)).stems))
    leaked, kept = np.sum(stems[:, -len(solo) :] ** 2, axis=(1, 2))
    assert leaked / (leaked + kept) < 0.3  # what the whole gives in one piece


def test_a_solo_is_not_shared_with_the_resting_player_of_a_dictionary(shared):
    files = sorted((shared / "recordings/duets/oboe-cello").glob("*.flac"))
    (oboe, sr), (cello, _) = map(soundfile.read, files)
    dictionary = ms.separate((oboe + cello)[10 * sr : 40 * sr], sr).dictionary
    stems = ms.separate(cello[70 * sr : 98 * sr], sr, dictionary=dictionary).stems
    leaked, kept = np.sum(stems**2, axis=1)
    assert leaked / (leaked + kept) < 0.15


def test_a_piano_that_joins_late_gets_its_stem_and_is_not_called_empty(parts, capsys):
    truth = np.array([play(HIGH * 8, NASAL, SR), strike(CHORDS * 8, SR)]) / 2
    truth[1, : 16 * SR] = 0
    soundfile.write("long.wav", truth.sum(axis=0), SR, "FLOAT")
    assert main(["separate", "long.wav"]) == 0
    printed = capsys.readouterr()
    assert len(parts) > 3 and "Accompaniment: yes" in printed.out
    assert "empty" not in printed.out and not printed.err
    assert np.std(stems_on_disk()[1] - truth[1]) < 0.7 * truth[1].std()
