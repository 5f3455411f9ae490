"""``separate(score=...)``: finding a score in a recording, and the stems that come of it."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import fftconvolve
from synthetic import BRIGHT, CHORDS, HOLLOW, NASAL, PURE, play, strike, wave
from written import midi, musicxml, track

import musisep_nb as ms
from musisep_nb.tracking.scores import _route as route
from musisep_nb.tracking.scores import _warping as warping
from musisep_nb.tracking.scores import align, read_score

SR = 8000
pytestmark = pytest.mark.filterwarnings("error")


def compose(seed, n=32):
    """Two voices in C major that never repeat a note."""
    scale = np.array([key for key in range(128) if key % 12 in (0, 2, 4, 5, 7, 9, 11)])
    steps = np.random.default_rng(seed).integers(1, 7, (2, n)).cumsum(axis=1) % 7
    return scale[steps + np.array([[40], [29]])]


KEYS = compose(0)
EVEN = np.full(32, 0.4)
RUBATO = 0.4 * (1 + 0.3 * np.sin(np.arange(32) / 3)) + 1.5 * (np.arange(32) == 15)


def perform(keys, seconds=EVEN):
    timbres = PURE, BRIGHT
    return np.array(
        [
            np.concatenate(
                [
                    play([key], timbre, SR, length)
                    for key, length in zip(part, seconds, strict=False)
                ]
            )
            for part, timbre in zip(keys, timbres, strict=True)
        ],
        np.float32,
    )


def bars(keys):
    names = [f"{'CCDDEFFGGAAB'[key % 12]}{key // 12 - 1}" for key in keys]
    return [" ".join(names[k : k + 4]) for k in range(0, len(names), 4)]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Eight bars of four beats, of which the third and the fourth are repeated with `repeat`."""

    def write(keys=KEYS, repeat=False):
        parts = [bars(part) for part in keys]
        if repeat:
            parts[0][2:4] = f"[ {parts[0][2]}", f"{parts[0][3]} ]"
        file = tmp_path_factory.mktemp("score") / "duet.musicxml"
        file.write_text(musicxml(*zip(("Flute", "Cello"), map("|".join, parts), strict=False)))
        return file

    return write


def found(file, y, **options):
    return align(read_score(file), lambda start, stop: y[start:stop], len(y), SR, **options)


def assert_played(alignment, keys, seconds=EVEN, after=0.0, within=0.05):
    starts = after + np.cumsum([0, *seconds])[: keys.shape[1]]
    for part, played in enumerate(keys):
        own = alignment.notes.instrument == part
        assert alignment.notes.pitch[own].tolist() == played.tolist()
        np.testing.assert_allclose(alignment.notes.start[own], starts, atol=within)


def snr(stems, result):
    return 20 * np.log10(stems.std(axis=1) / (result.stems[: len(stems)] - stems).std(axis=1))


def test_a_stem_for_each_part_in_the_scores_order_and_under_its_name(path):
    stems = perform(KEYS[::-1], RUBATO)
    result = ms.separate(stems.sum(axis=0), SR, score=path(KEYS[::-1]))
    assert snr(stems, result).min() > 14 and list(result.names) == ["Flute", "Cello"]
    assert result.notes.query("instrument == 1").pitch.tolist() == KEYS[0].tolist()
    assert str(result.alignment).startswith("bars 1 to 8 of the score, from 0.0 to 14.")


@pytest.mark.parametrize(
    "seconds", [RUBATO, EVEN * 0.45, EVEN * 3.5], ids=["rubato", "fast", "slow"]
)
def test_any_tempo_is_followed(path, seconds):
    alignment = found(path(), perform(KEYS, seconds).sum(axis=0))
    assert_played(alignment, KEYS, seconds)
    assert alignment.beats.quarters.tolist() == list(range(32)) and alignment.beats.meters == [
        (0, 4, 4)
    ]
    np.testing.assert_allclose(alignment.beats.seconds, np.cumsum([0, *seconds[:-1]]), atol=0.05)


@pytest.mark.parametrize(
    ("sharp", "standard", "transposition"),
    [(-1.01, None, -1), (-1.01, 415, 0), (5.3, None, 5), (-12, None, -12)],
)
def test_another_key_or_pitch_standard(path, sharp, standard, transposition):
    alignment = found(path(), perform(KEYS + sharp).sum(axis=0), pitch_standard=standard)
    assert alignment.transposition == transposition
    assert_played(alignment, KEYS + transposition)


@pytest.mark.parametrize("octaves", [(0, -1), (0, 1), (-1, 0), (1, 0)])
def test_a_part_that_is_written_an_octave_off(path, octaves):
    written = KEYS - 12 * np.array(octaves)[:, None]
    alignment = found(path(written), perform(KEYS).sum(axis=0))
    assert (alignment.octaves, alignment.transposition) == (octaves, 0)
    assert str(alignment).endswith(f"1 octave {'higher' if 1 in octaves else 'lower'}")
    assert_played(alignment, KEYS)


def test_a_second_song_is_found_behind_the_coda_of_the_first(tmp_path):
    def song(keys):
        first, second, *middle, last = bars(keys)
        return f"{first} | {second} tocoda | {' | '.join(middle)} dacapo | coda {last} final"

    parts = [f"{song(one)} | {song(other)}" for one, other in zip(compose(1), KEYS, strict=True)]
    (file := tmp_path / "songs.xml").write_text(musicxml(*zip("ab", parts, strict=True)))
    played = KEYS[:, np.r_[:28, :8, 28:32]]
    alignment = found(file, perform(played, np.full(40, 0.4)).sum(axis=0))
    assert alignment.bars == (("9", "15"), ("9", "10"), ("16", "16"))


def test_an_excerpt(path):
    alignment = found(path(), perform(KEYS[:, 12:24]).sum(axis=0))
    assert alignment.bars == (("4", "6"),)
    assert_played(alignment, KEYS[:, 12:24])


@pytest.mark.parametrize(
    ("beats", "passages"),
    [
        (np.r_[:16, 8:32], "1 to 4, 3 to 8"),
        (np.r_[:32], "1 to 8"),
        (np.r_[:32, :32], "1 to 8, 1 to 8"),
    ],
    ids=["taken", "not taken", "two verses"],
)
def test_repeats(path, beats, passages):
    seconds = np.full(len(beats), 0.4)
    alignment = found(path(repeat=True), perform(KEYS[:, beats], seconds).sum(axis=0))
    assert str(alignment).startswith(f"bars {passages} of")
    assert_played(alignment, KEYS[:, beats], seconds)


def test_tuning_and_talk_before_the_music_and_a_pause_within(path):
    rng, music = np.random.default_rng(0), perform(KEYS).sum(axis=0)
    glides = np.interp(np.arange(4 * SR), np.arange(41) * SR / 10, rng.uniform(42, 54, 41))
    strings = play([69, 62], BRIGHT, SR, 2) + play([None, 69], BRIGHT, SR, 2)
    y = np.r_[
        strings,
        wave(glides, SR),
        np.zeros(SR),
        music[: 32 * SR // 5],
        np.zeros(5 * SR),
        music[32 * SR // 5 :],
    ]
    alignment = found(path(), (y + 1e-3 * rng.normal(size=len(y))).astype(np.float32))
    assert_played(alignment, KEYS, EVEN + 5 * (np.arange(32) == 15), after=9, within=0.08)


def test_wrong_notes_get_the_pitch_that_was_played(path):
    played = KEYS.copy()
    played[0, 5] += 1
    played[1, 20] -= 2
    assert_played(found(path(), perform(played).sum(axis=0)), played)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_score_of_another_piece_in_the_same_key_gets_a_warning(path, seed):
    with pytest.warns(
        ms.MusisepWarning, match="duet.musicxml does not match the recording.*another piece"
    ):
        alignment = found(path(compose(seed)), perform(KEYS).sum(axis=0))
    assert not alignment.matches and "another piece" in str(alignment)


def test_the_warning_points_at_the_callers_line(path):
    with pytest.warns(ms.MusisepWarning, match="another piece|others seem to play") as caught:
        ms.separate(perform(KEYS).sum(axis=0), SR, score=path(compose(1)))
    assert "another piece" in str(caught[0].message)
    assert {one.filename for one in caught} == {__file__}


@pytest.mark.parametrize("own", [0, 1])
def test_with_ones_own_part_the_second_stem_is_everything_else(path, own):
    stems = perform(KEYS)[[own, 1 - own]]
    stems[1] += play(KEYS[1] + 16, NASAL, SR)
    result = ms.separate(stems.sum(axis=0), SR, 2, score=path(KEYS[[own]]))
    assert snr(stems, result).min() > 6 and list(result.names) == ["Flute", "others"]


def test_everything_else_may_be_a_piano_and_a_melody(tmp_path):
    own, other = KEYS[0, :16].tolist(), (KEYS[1, :16] + 7).tolist()
    stems = np.array([play(own, HOLLOW, SR), play(other, BRIGHT, SR) + strike(CHORDS * 2, SR)])
    result = ms.separate(stems.sum(axis=0), SR, 2, score=midi(tmp_path / "own.mid", track(own)))
    is_struck = result.tones.query("instrument == 1").inharmonicity > 0
    assert snr(stems, result).min() > 8 and 0.1 < is_struck.mean() < 0.9


@pytest.mark.parametrize(
    "options", [{}, {"accompaniment": True}, {"hop": 2048, "pitch_standard": 415}]
)
def test_if_nobody_else_plays_the_second_stem_is_nearly_silent(path, options):
    solo = perform(KEYS[:, :16])[0]
    own, others = ms.separate(solo, SR, 2, score=path(KEYS[:1, :16]), **options).stems
    assert others.std() < 0.1 * own.std()


def test_the_number_of_stems_must_fit_the_score(path):
    for n in 1, 4:
        with pytest.raises(ms.MusisepError, match=f"n_instruments is {n}, but .* has 2 parts"):
            ms.separate(perform(KEYS)[0], SR, n, score=path())


def test_parts_in_unison_share_evenly_and_a_tacet_part_is_silent(tmp_path):
    upper, lower = KEYS[0, :12].tolist(), [*KEYS[1, :6].tolist(), *KEYS[0, 6:12].tolist()]
    file = midi(tmp_path / "a.mid", track(upper), track(lower), track([None] * 40 + [60]))
    y = play(upper, BRIGHT, SR) + play(np.add(lower, 0.05), HOLLOW, SR)
    first, second, third = ms.separate(y, SR, score=file).stems[:, round(2.5 * SR) :].std(axis=1)
    assert first / second == pytest.approx(1, abs=0.15) and third < 0.03 * first


def test_in_a_hall_a_piano_is_heard_and_an_organ_is_none_whatever_the_score_calls_them(tmp_path):
    rng, tune = np.random.default_rng(0), KEYS[0, :16].tolist()
    echo = rng.normal(size=2 * SR) * 1e-3 ** (np.arange(2 * SR) / SR / 1.8)
    organ = sum(play(list(keys) * 2, PURE, SR, 0.8) for keys in np.transpose(CHORDS))
    in_hall = fftconvolve(play(tune, HOLLOW, SR) + strike(CHORDS * 2, SR), echo)[: len(organ)]
    for y, name, is_struck in (
        (in_hall, "Piano", True),
        (in_hall, "Organ", True),
        (organ + play(tune, HOLLOW, SR), "Piano", False),
    ):
        file = midi(tmp_path / "a.mid", track(tune), track(CHORDS * 2, name, 1, ticks=960))
        assert ms.separate(y, SR, score=file).accompaniment == is_struck


def test_players_in_antiphase_are_heard(path):
    high, low = perform(KEYS)
    assert_played(found(path(), np.column_stack([high + low, high - low])), KEYS)


@pytest.mark.parametrize("seconds", [0.25, 3])
@pytest.mark.parametrize("keys", [[60], [60, *[None] * 200, 62]], ids=["one note", "a long rest"])
def test_the_smallest_recordings_and_scores(tmp_path, seconds, keys):
    y = play([60], BRIGHT, SR, seconds)
    with warnings.catch_warnings(action="ignore", category=ms.MusisepWarning):
        result = ms.separate(y, SR, 2, score=midi(tmp_path / "a.mid", track(keys)))
    assert (result.stems[0] - y).std() < 0.3 * y.std()


def test_a_score_of_which_nothing_is_found_is_refused(tmp_path):
    with pytest.raises(ms.MusisepError, match=r"nothing of .*a.mid is heard"):
        ms.separate(
            play([60], BRIGHT, SR, 0.25), SR, 2, score=midi(tmp_path / "a.mid", track([0, 127]))
        )


def test_the_banded_warping_finds_the_best_of_all_paths():
    gains = np.random.default_rng(0).normal(size=(6, 4)).astype(np.float32)
    paths = np.indices([4] * 6).reshape(6, -1).T
    steps = np.diff(paths) + 1
    allowed = np.all((steps >= 0) & (steps <= 3), axis=1)
    totals = gains[np.arange(6), paths[allowed]].sum(axis=1) - warping._STEP_COSTS[
        steps[allowed]
    ].sum(axis=1)
    assert warping.best_offsets(gains).tolist() == paths[allowed][totals.argmax()].tolist()


def test_a_long_recording_is_read_in_blocks_and_searched_more_coarsely(path, monkeypatch):
    monkeypatch.setattr(route, "_MIN_CELLS", 20_000)
    monkeypatch.setattr(route, "_CELLS_PER_SECOND", 0)
    keys, seconds, sizes = compose(5, 128), np.full(128, 0.4), []
    y = perform(keys, seconds).sum(axis=0)
    alignment = align(
        read_score(path(keys)), lambda a, b: sizes.append(b - a) or y[a:b], len(y), SR
    )
    assert_played(alignment, keys, seconds)
    assert max(sizes) < len(y) / 2


@pytest.mark.parametrize(("name", "number"), [("christe-du-beistand", 275), ("nun-bitten", 385)])
def test_a_real_chorale_is_found_alike_from_midi_and_from_another_edition(shared, name, number):
    corpus = pytest.importorskip("music21.corpus")
    parts = [ms.load_audio(file) for file in sorted((shared / "scores" / name).glob("*.flac"))]
    y, sr = sum(samples for samples, _ in parts), parts[0][1]
    one, other = (
        align(read_score(file), lambda a, b: y[a:b], len(y), sr).notes
        for file in (
            shared / "scores" / name / "written.mid",
            corpus.getWork(f"bach/bwv{number}.mxl"),
        )
    )
    apart = np.abs(other.start[:, None] - one.start) + (other.pitch[:, None] != one.pitch)
    assert np.mean(apart.min(axis=1) < 0.06) > 0.95


def test_a_real_tenor_who_is_written_an_octave_high(shared):
    folder = shared / "scores" / "nun-bitten"
    parts = [ms.load_audio(file) for file in sorted(folder.glob("*.flac"))]
    y = sum(samples for samples, _ in parts)
    score = read_score(folder / "written.mid")
    score = replace(score, notes=score.notes.transposed(12 * (score.notes.instrument == 2)))
    assert align(score, lambda a, b: y[a:b], len(y), parts[0][1]).octaves == (0, 0, -1, 0)
