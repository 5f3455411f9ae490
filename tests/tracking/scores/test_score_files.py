"""Reading MIDI and MusicXML."""

import re
import warnings
import zipfile
from functools import partial

import mido
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from written import SIGNS, measures, midi, midi_bytes, musicxml, names, note, read_from, rows, track

import musisep_nb as ms
from musisep_nb.tracking.scores import read_score

pytestmark = pytest.mark.filterwarnings("error")
TUNE, CHORDS = [72, 74, 76, 77], [(48, 52), (50, 53), (52, 55), (53, 57)]
SIMPLE = musicxml(("Flöte", "C4 D4 | E4:2"))


@pytest.fixture
def read(tmp_path):
    return partial(read_from, tmp_path)


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_pickup_ties_chords_grace_notes_and_tempo(read):
    score = read(
        musicxml(
            ("a", '<sound_tempo="60"/> G3 | C4:2~ +E4:2 | <sound_tempo="120"/> C4 gB4 F#4'), first=0
        )
    )
    assert rows(score) == [
        (0, 1, 0, 55),
        (1, 3, 0, 64),
        (1, 3.5, 0, 60),
        (3.4375, 3.5, 0, 71),
        (3.5, 4, 0, 66),
    ]
    assert score.bars.number == ["0", "1", "2"] and score.bars.lines.tolist() == [0, 1, 3, 5]


def test_a_printed_metronome_mark_sets_the_tempo(read):
    unit = "<beat-unit>quarter</beat-unit><beat-unit-dot/>"
    mark = f"<metronome>{unit}<per-minute>c._40</per-minute></metronome>"
    assert rows(read(musicxml(("a", f"<direction>{mark}</direction> C4")))) == [(0, 1, 0, 60)]


def test_transposing_instruments_sound_at_concert_pitch(read):
    def change(semitones, octaves):
        inner = f"<chromatic>{semitones}</chromatic><octave-change>{octaves}</octave-change>"
        return f"<attributes><transpose>{inner}</transpose></attributes>"

    score = read(
        musicxml(
            ("Clarinet", f"{change(-2, 0)} C5 | C5 | {change(-3, -1)} C5"), ("Horn in F", "C4")
        )
    )
    assert [row[2:] for row in rows(score)] == [(0, 70), (1, 60), (0, 70), (0, 57)]


def test_two_staves_are_one_part_and_cues_and_chord_symbols_are_silent(read):
    lower = note("C3:2", voice=5).replace("</note>", "<staff>2</staff></note>").replace(" ", "_")
    cue = note("G5").replace("<note>", "<note><cue/>")
    symbol = "<harmony><root><root-step>F</root-step></root><kind>major</kind></harmony>"
    back = "<backup><duration>24</duration></backup>"
    bar = f"<attributes><staves>2</staves></attributes> {symbol} {cue} E4 {back}"
    assert rows(read(musicxml(("Piano", f"{bar} {lower}")))) == [(0, 1, 0, 48), (0.5, 1, 0, 64)]


@pytest.mark.parametrize(
    ("bars", "played"),
    [
        ("C4 | D4 ] | E4", "CDCDE"),
        ("C4 | [ D4 ]3 | E4", "CDDDE"),
        ("C4 ] | D4 ] | [ E4", "CCDDE"),
        ("[ C4 | (1 D4 ) ] | (2 E4 ) | F4", "CDCEF"),
        ("C4 | (1,2 D4 ) ] | (3 E4 | F4", "CDCDCEF"),
        ("C4 | (1 D4 ) ] | (2 E4 ) ] | (3 F4 )", "CDCECF"),
        ("C4 | (1 D4 | E4 ] | (2 F4 | [ G4 | (1 A4 ) ] | (2 B4 )", "CDECFGAGB"),
        ("[ C4 | [ D4 ] | E4 ]", "CDDECDDE"),
        ("[ C4 | [ D4 ] | (1 E4 ) ] | (2 F4 )", "CDDECDDF"),
        ("C4 | (1,3 D4 ) ] | (2 E4 ) ] | (4 F4 )", "CDCECDCF"),
        ("C4 fine | D4 dacapo", "CDC"),
        ('C4 "Fine" | D4 "D.C."', "CDC"),
        ("C4 | segno D4 tocoda | E4 dalsegno | coda F4", "CDEDF"),
        ("C4 ] fine | D4 ] dacapo", "CCDDCC"),
        ("C4 | forward-repeat=yes D4 ] | E4", "CDDE"),
        # Several movements
        ("C4 final | D4 fine final | E4 dacapo", "CDED"),
        ("C4 final | D4 | E4 ]", "CDEDE"),
        ("[ C4 final | D4 ]", "CDD"),
        ('C4 | "II._Largo" D4 ]', "CDD"),
        ('C4 | "Menuetto" D4 fine | E4 dacapo | F4', "CDEDF"),
        ('C4 | "Allegretto" signatures D4 | E4 dacapo', "CDEDE"),
        ('C4 ] | "Presto" D4 | E4 dacapo', "CCDEDE"),
        ("C4 fine | D4 dacapo | E4 fine | F4 dacapo", "CDCEFE"),
        ("segno C4 | D4 dalsegno final | E4 | F4 dalsegno", "CDCDEFEF"),
        ("C4 tocoda | D4 dacapo | coda E4 final | F4 tocoda | G4 dacapo | coda A4", "CDCEFGFA"),
        # One movement that looks like several
        ('C4 | "Allegro" D4 | E4 dacapo', "CDECDE"),
        ('[ C4 | "Allegro" signatures D4 ]', "CDCD"),
        ("C4 fine final | D4 dacapo", "CDC"),
        ('C4 final | D4 "D.C._al_Fine"', "CDC"),
        ('C4 final | "Trio" D4 "Men._D.C."', "CDC"),
        ('"Gavotte_I" C4 | "Gavotte_II" D4 "Gavotte_I_da_capo"', "CDC"),
        ('C4 fine | "Trio_I" D4 dacapo final | "Trio_II" E4 dacapo', "CDCEC"),
        # Signs and words
        ("segno=a C4 | segno=b D4 | E4 dalsegno=a", "CDECDE"),
        ("C4 tocoda=a | D4 tocoda=b | E4 dacapo | coda=a F4 dacapo | coda=b G4", "CDECFCDG"),
        ('C4 | % D4 @ | E4 "D.S._al_Coda" | @ F4', "CDEDF"),
        ('C4 "To_Coda_on_D.C." | D4 "DC_al_Coda" | "Coda" E4', "CDCE"),
        ('C4 "tacet_on_D.S." | D4', "CD"),
        ("C4 | (1 D4 dacapo ) | (2 E4 ) | F4", "CDCEF"),
        # Whatever the directions, each bar is there.
        ("C4 tocoda | D4 dacapo | E4 | coda F4", "CDCFE"),
        ("C4 | (3 D4 ) | (1 E4 )", "CED"),
    ],
)
def test_repeats_are_written_out_in_all_parts(read, bars, played):
    score = read(
        musicxml(("without the signs", "|".join(["C2"] * (bars.count("|") + 1))), ("a", bars))
    )
    assert "".join("C.D.EF.G.A.B"[row[3] - 60] for row in rows(score) if row[2]) == played
    assert len(score.notes.start) == 2 * len(played)


MARKS = [*SIGNS.keys() - {"]3", "]99"}, '"Trio"', '"Menuetto"']


@settings(max_examples=60)
@given(st.lists(st.lists(st.sampled_from(sorted(MARKS)), max_size=2), min_size=1, max_size=8))
def test_whatever_the_signs_every_bar_is_played(tmp_path_factory, signs):
    text = "|".join(" ".join(["C4", *marks]) for marks in signs)
    score = read_from(tmp_path_factory.getbasetemp(), musicxml(("a", text)))
    assert set(score.bars.place) == set(range(len(signs)))


def test_bar_numbers_that_begin_anew_begin_a_movement(read):
    text = musicxml(("a", "C4 | D4 | E4 | F4 ]")).replace('"3"', '"0"').replace('"4"', '"1"')
    assert read(text).bars.place.tolist() == [0, 1, 2, 3, 2, 3]


def technical(role):
    return f"<notations><technical><harmonic><{role}/></harmonic></technical></notations>"


def tremolo(kind):
    return f'<notations><ornaments><tremolo_type="{kind}">3</tremolo></ornaments></notations>'


def second_staff(attributes):
    """Write a bar with E4 on its first staff, and E3 on its second."""
    back = "<backup><duration>12</duration></backup>"
    return f"<attributes>{attributes}</attributes> E4<staff>1</staff> {back} E3<staff>2</staff>"


DIAMOND = "<notehead>diamond</notehead>"
TABLATURE = '<clef_number="2"><sign>TAB</sign></clef>'
OSSIA = '<staff-details_number="2"><staff-type>ossia</staff-type></staff-details>'
UP, SECOND_DOWN = (
    f"<transpose{staff}><chromatic>{semitones}</chromatic></transpose>"
    for staff, semitones in (("", 1), ('_number="2"', -2))
)


@pytest.mark.parametrize(
    ("bar", "sounding"),
    [
        (
            f"C3{tremolo('start')} +E3 G3{tremolo('stop')} A3{tremolo('single')}",
            [(0, 2, 48), (0, 2, 52), (0, 2, 55), (2, 3, 57)],
        ),
        (second_staff(TABLATURE), [(0, 1, 64)]),
        (second_staff(OSSIA), [(0, 1, 64)]),
        ("<attributes><clef><sign>TAB</sign></clef></attributes> E3", [(0, 1, 52)]),
        (second_staff(UP + SECOND_DOWN), [(0, 1, 50), (0, 1, 65)]),
        ("<attributes><transpose><double/></transpose></attributes> C3", [(0, 1, 36), (0, 1, 48)]),
        (f"C4 <attributes>{UP}</attributes> C4", [(0, 1, 60), (1, 2, 61)]),
        (f"G3 +C4{DIAMOND} G3 +D4{technical('touching-pitch')}", [(0, 1, 79), (1, 2, 74)]),
        (f"G4{technical('touching-pitch')} +D6{technical('sounding-pitch')}", [(0, 1, 86)]),
        (f"A4 +A5{technical('natural')}", [(0, 1, 69), (0, 1, 81)]),
        ("C4<cue/> +E4 B4<notehead>slash</notehead> G4", [(0, 1, 64), (2, 3, 67)]),
        ("gC4 gD4 +gF4 E4", [(-0.25, -0.125, 60), (-0.125, 0, 62), (-0.125, 0, 65), (0, 1, 64)]),
        ("C4:99999999<type>half</type><dot/> D4", [(0, 3, 60), (3, 4, 62)]),
        ("C4 | | D4", [(0, 1, 60), (5, 6, 62)]),
    ],
    ids=range(14),
)
def test_what_sounds_is_read_and_not_what_is_written(read, bar, sounding):
    found = [
        (2 * start, 2 * end, pitch) for start, end, _, pitch in rows(read(musicxml(("a", bar))))
    ]
    assert found == sounding


def test_a_part_that_is_only_an_ossia_or_the_tablature_of_another_is_left_out(read):
    clef = "<attributes><clef><sign>TAB</sign></clef></attributes>"
    parts = ("Guitar", "E4 G4"), ("Its tablature", f"{clef} E3 G3"), ("Bass", f"{clef} E2 C2")
    ossia = "Ossia", f"<attributes>{OSSIA.replace('2', '1')}</attributes> F4 A4"
    assert names(read(musicxml(*parts, ossia))) == ["Guitar", "Bass"]


@pytest.mark.parametrize(
    ("old", "new", "pitches"),
    [
        ("<alter>0", "<alter>0.14", [60, 62, 64]),
        ("<alter>0", "<alter>9", [69, 62, 64]),
        ("<alter>0", "<alter>sharp", [60, 62, 64]),
        ("<step>C", "<step> c", [60, 62, 64]),
        ("<divisions>12", "<divisions>0", [60, 62, 64]),
        ("<duration>12", "<duration>12.0", [60, 62, 64]),
    ],
)
def test_an_odd_detail_of_musicxml_costs_nothing(read, old, new, pitches):
    expected = [(0, 0.5, 0, pitches[0]), (0.5, 1, 0, pitches[1]), (1, 2, 0, pitches[2])]
    assert rows(read(SIMPLE.replace(old, new, 1))) == expected


def test_a_repeat_without_end_is_taken_once(read):
    assert len(read(musicxml(("a", "C4 ]99")).replace("99", "9" * 5000)).notes.start) == 2


@pytest.mark.parametrize(("old", "new"), [(">E<", ">H<"), ("<duration>24", "<duration>long")])
def test_a_note_that_cannot_be_read_costs_only_itself(read, old, new):
    with pytest.warns(ms.MusisepWarning, match="piece.xml: notes .* left out of bar 2$"):
        assert read(SIMPLE.replace(old, new)).notes.pitch.tolist() == [60, 62]


@pytest.mark.parametrize(
    ("parts", "kept", "joined"),
    [
        (
            "Flute,Oboe 1,Oboe 2,Horn I,Horn II,1st Violin,2nd Violin,Viola,Cello,Bass",
            "Flute,Oboe 1,Oboe 2,Horn,Violin,Viola,Cello,Bass",
            "Horn I, Horn II, 1st Violin, 2nd Violin",
        ),
        (
            ",".join(f"Track {k}" for k in range(10)),
            ",".join([*(f"Track {k}" for k in range(7)), "other parts"]),
            "Track 7, Track 8, Track 9",
        ),
    ],
)
def test_too_many_parts_are_joined_and_no_note_is_lost(read, parts, kept, joined):
    # Each has a note of its own, and the later ones play less.
    bars = [f"{'CDEFG'[k % 5]}{3 + k // 5}:{10 - k}" for k in range(10)]
    with pytest.warns(ms.MusisepWarning, match=f"10 parts .* own: {joined}$"):
        score = read(musicxml(*zip(parts.split(","), bars, strict=True)))
    assert (",".join(names(score)), len(score.notes.start)) == (kept, 10)


def test_too_many_tracks_are_joined_by_their_programs(tmp_path):
    programs = [73, 68, 71, 70, 60, 56, 47, 48, 48]
    tracks = [track([50 + k], "abcdefghi"[k], k, program) for k, program in enumerate(programs)]
    with pytest.warns(ms.MusisepWarning, match="9 parts .* own: h, i$"):
        score = read_score(midi(tmp_path / "a", *tracks))
    assert score.parts[-1] == ("h + i", 48) and score.notes.instrument.tolist() == [*range(8), 7]


def test_a_tie_leads_into_the_ending_that_goes_on_with_it(read):
    score = read(musicxml(("a", "C4~ | (1 D4 ) ] | (2 C4 )")))
    assert rows(score) == [
        (0, 0.5, 0, 60),
        (0.5, 1, 0, 62),
        (1, 2, 0, 60),
    ] and score.skips.tolist() == [[0, 1]]


def test_percussion_is_left_out_with_a_warning(read, tmp_path):
    stroke = "<note><unpitched/><duration>12</duration></note>"
    with pytest.warns(ms.MusisepWarning, match=r"percussion .* left out \(Snare\)"):
        assert names(read(musicxml(("Snare", stroke), ("Timpani", "C3")))) == ["Timpani"]
    with pytest.warns(ms.MusisepWarning, match=r"left out \(Kit\)"):
        assert names(
            read_score(midi(tmp_path / "a", track(TUNE, "Kit", 9), track(TUNE, "Sax")))
        ) == ["Sax"]


def test_names_are_short_printable_and_all_different(read):
    parts = ["Violin", "violin", "Violin 1", "", "a\n&lt;b&gt;&#x202e;", "x" * 500]
    found = names(read(musicxml(*((name, "C4") for name in parts))))
    assert found == ["Violin 2", "violin 3", "Violin 1", "instrument_4", "a <b>", "x" * 60]


@pytest.mark.parametrize(
    "content",
    [
        SIMPLE.encode("utf-8-sig"),
        SIMPLE.encode("utf-16"),
        SIMPLE.encode("utf-16-be"),
        SIMPLE.encode("cp1252"),
        SIMPLE.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        SIMPLE.replace("<part-list>", "<work>Q & A&nbsp;\x0b&#x1;</work><part-list>"),
        SIMPLE.replace("<score-partwise>", '<score-partwise xmlns="a"><link xlink:href="b"/>'),
        "\r\n" + SIMPLE.replace("><", ">\r\n<"),
        SIMPLE.replace(
            "\n", '\n<!DOCTYPE score-partwise PUBLIC "-//Recordare//DTD" "partwise.dtd">', 1
        ),
    ],
    ids=range(9),
)
def test_encodings_and_layouts(read, content):
    assert (rows(read(content)), names(read(content))) == (rows(read(SIMPLE)), ["Flöte"])


def test_timewise_and_compressed(read, tmp_path):
    inner = (
        measures("C4 D4 | E4:2")
        .replace('">', '"><part id="P0">')
        .replace("</measure>", "</part></measure>")
    )
    assert rows(read(f"<score-timewise>{inner}</score-timewise>")) == rows(read(SIMPLE))
    container = '<container><rootfiles><rootfile full-path="b/score"/></rootfiles></container>'
    for members in (
        {"a.xml": "<x/>", "META-INF/container.xml": container, "b/score": SIMPLE},
        {"a.xml": SIMPLE},
    ):
        assert rows(read_score(zipped(tmp_path / "a.mxl", members))) == rows(read(SIMPLE))


@pytest.mark.parametrize("kind", [0, 1])
def test_midi_with_a_change_of_tempo_is_timed_as_mido_plays_it(tmp_path, kind):
    conductor = mido.MidiTrack(
        [
            mido.MetaMessage("time_signature", numerator=1, denominator=4),
            mido.MetaMessage("time_signature", numerator=2, denominator=4, time=480),
            mido.MetaMessage("set_tempo", tempo=900_000, time=240),
        ]
    )
    tracks = conductor, track(TUNE, "Flûte", 0, 73), track([None, 48, None, 50], "Cello", 1, 42)
    score, messages = (
        read_score(path := midi(tmp_path / "a", *tracks, type=kind)),
        list(mido.MidiFile(path)),
    )
    times = np.cumsum([message.time for message in messages])
    played = [
        (t, m.channel, m.note)
        for t, m in zip(times, messages, strict=True)
        if getattr(m, "velocity", 0)
    ]
    np.testing.assert_allclose(np.array(rows(score))[:, [0, 2, 3]], sorted(played))
    assert [part.program for part in score.parts] == [73, 42] and score.bars.number == [
        "0",
        "1",
        "2",
    ]
    assert names(score) == (["Flûte", "Cello"] if kind else ["instrument_1", "instrument_2"])


END = " 00 ff2f00"
NOTE = "00 903c50 60 3c00"  # middle C for a quarter note, with a running status


@pytest.mark.parametrize(
    "content",
    [
        midi_bytes(f"00 ff5902 0c07 {NOTE} {END}"),  # twelve sharps
        midi_bytes(f"00 ff5804 00630000 00 ff5103 000000 00 ff5400 {NOTE} {END}"),
        midi_bytes(f"00 f003 7e90f7 00 f8 00 d040 00 e00040 {NOTE} {END}"),
        midi_bytes(f"00 903cff 00 ff0101 41 60 3c00 {END}"),
        midi_bytes(f"{NOTE} {END} 00 1a1a"),
        midi_bytes(f"{NOTE} {END}", between=b"XFKM\0\0\0\2ab\0"),
        midi_bytes(END, f"{NOTE} {END}", n_stated=1),
        re.sub(b"MTrk....", b"MTrk\0\0\0\2", midi_bytes(END, f"{NOTE} {END}")),
        b"RIFF\0\0\0\0RMIDdata\0\0\0\0" + midi_bytes(f"{NOTE} {END}"),
    ],
    ids=range(9),
)
def test_an_odd_detail_of_midi_costs_nothing(read, content):
    assert rows(read(content)) == [(0, 0.5, 0, 60)]


@pytest.mark.parametrize(
    "content", [midi_bytes(f"{NOTE} 00 90"), midi_bytes(f"{NOTE} {END}", n_stated=2)], ids=range(2)
)
def test_midi_that_is_cut_off_gives_what_it_has_with_a_warning(read, content):
    with pytest.warns(ms.MusisepWarning, match="piece.xml may be cut off"):
        assert rows(read(content)) == [(0, 0.5, 0, 60)]


@pytest.mark.parametrize(
    ("tracks", "held"),
    [
        ([f"60 ff6001 00 {NOTE}"], [(1, 2, 60)]),  # an unknown meta event has a delay too
        (["00 903c50 8300 3c50 60 3c00 8300 3c50 60 3c00"], [(0, 1, 60), (4, 5, 60), (9, 10, 60)]),
        (["00 903c50 60 3c50 30 3c00 30 3c00"], [(0, 1.5, 60), (1, 2, 60)]),
        (["00 803c00 00 3000 00 903c50 60 3e50"], [(0, 1, 60), (1, 2, 62)]),
        # The pedal holds a key until it is lifted or the key is struck again, from any track.
        ([f"00 b0407f {NOTE} 00 3e50 60 3e00 60 b04000"], [(0, 3, 60), (1, 3, 62)]),
        ([f"00 b0407f {NOTE} 60 3c50 30 3c00 30 b0403f"], [(0, 2, 60), (2, 3, 60)]),
        ([NOTE, "30 b0407f 60 4000"], [(0, 1.5, 60)]),
        ([NOTE, "30 b1407f 60 4000"], [(0, 1, 60)]),
        ([NOTE, "00 ff2101 01 30 b0407f 60 4000"], [(0, 1, 60)]),  # another port
        ([NOTE, "60 b0407f 60 4000"], [(0, 1, 60)]),
    ],
    ids=range(10),
)
def test_how_long_midi_holds_a_key(read, tracks, held):
    score = read(midi_bytes(*(one + END for one in tracks)))
    assert [(2 * start, 2 * end, pitch) for start, end, _, pitch in rows(score)] == held


@pytest.mark.parametrize(
    ("tracks", "programs"),
    [
        ([f"00 c000 60 49 {NOTE} 00 c047"], [73]),
        (["00 c049 8300 47", f"60{NOTE[2:]}"], [73]),
        ([f"00 c049 {NOTE}", f"00 c047 {NOTE}"], [73, 71]),
        # A violin's pizzicato is no second player, but a channel that plays along is.
        ([f"00 c028 00 c12d {NOTE} {NOTE} 00 913e50 60 3e00", f"00 c047 {NOTE}"], [40, 71]),
        ([f"00 c028 00 c12a 00 913050 {NOTE} 00 813000", f"00 c047 {NOTE}"], [40, 42, 71]),
    ],
    ids=range(5),
)
def test_a_part_has_the_program_in_force_at_its_first_note(read, tracks, programs):
    score = read(midi_bytes(*(one + END for one in tracks)))
    assert [part.program for part in score.parts] == programs


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_name_of_a_track_in_either_encoding(read, encoding):
    name = "Cor – d’harmonie".encode(encoding)
    content = midi_bytes(f"00 ff03 {len(name):02x} {name.hex()} {NOTE} {END}")
    assert names(read(content)) == ["Cor – d’harmonie"]


def test_midi_in_frames_a_second(tmp_path):
    path = midi(tmp_path / "a", track([60, 62], ticks=500), ticks=-25 * 256 + 40)
    assert rows(read_score(path)) == [(0, 0.5, 0, 60), (0.5, 1, 0, 62)]


@pytest.mark.parametrize(
    ("tracks", "parts"),
    [
        (
            [(TUNE, "Oboe", 0, 68), (CHORDS, "Piano", 1, 0), (TUNE, "Piano", 1, 0)],
            ["Oboe", "Piano"],
        ),
        ([(TUNE, "Oboe", 0, 68), (CHORDS, "Piano", 1, 0), (TUNE, "", 1)], ["Oboe", "Piano"]),
        ([(TUNE, "Piano (RH)", 0), (TUNE, "Piano (LH)", 1)], ["Piano"]),
        ([(TUNE, "upper:", 0), (TUNE, "lower:", 1)], ["Piano"]),
        ([(CHORDS, "Piano 1", 0, 0), (CHORDS, "Piano 2", 1, 0)], ["Piano 1", "Piano 2"]),
        ([(TUNE, "Piano1", 0, 0), (TUNE, "Piano2", 1, 0)], ["Piano"]),
        ([(TUNE, "Organ (hi)", 0, 19), (TUNE, "Organ (lo)", 1, 19)], ["Organ"]),
        ([(TUNE, "Oboe", 0), (TUNE, "Piano 1", 1), (TUNE, "Piano 2", 2)], ["Oboe", "Piano"]),
        ([(TUNE, "Track1", 0), (TUNE, "Track2", 1)], ["Track1", "Track2"]),
        ([(TUNE, "Piano", 0, 0)] * 2, ["Piano 1", "Piano 2"]),
        ([(TUNE, "Piano", 0, 0)] * 3, ["Piano 1", "Piano 2", "Piano 3"]),
        ([(TUNE, "", 0)] * 3, ["instrument_1", "instrument_2", "instrument_3"]),
        (
            [(TUNE, "Violin", 0, 40), (TUNE, "Violin", 0, 40), (TUNE, "", 1)],
            ["Violin 1", "Violin 2", "instrument_3"],
        ),
    ],
)
def test_two_tracks_are_one_part_only_if_they_are_a_keyboards_hands(tmp_path, tracks, parts):
    assert names(read_score(midi(tmp_path / "a", *(track(*one) for one in tracks)))) == parts


def test_a_repeat_that_midi_has_written_out_can_be_skipped(tmp_path):
    passage = [60, 62, 64, 65, 67, 69, 71, 72, 70, 68]
    score = read_score(midi(tmp_path / "a", track([50, 51, *passage, 55, *passage, 57])))
    assert score.skips.tolist() == [[1, 6.5]]
    assert not len(
        read_score(midi(tmp_path / "b", track([*passage, *range(30, 50), *passage]))).skips
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("%PDF-1.7", "neither MIDI nor MusicXML"),
        ("<museScore/>", "no MusicXML score"),
        (SIMPLE[:-30], "damaged XML .*line 2"),
        (b"MThd\0\0\0\6\0\1\0\1", "damaged MIDI"),
        (b"PK\3\4 and nothing", "damaged or locked archive"),
        (musicxml(("a", "r | r")), "has no notes"),
        (musicxml(*[("a", "C4")] * 257), "256 parts"),
        (musicxml(("a", '<sound_tempo="1"/> C4:300')), "4 hours"),
        (musicxml(("a", "[ C4 | [ C4 | [ C4 ]99 | C4 ]99 | C4 ]99")), "repeats that hardly end"),
        (
            musicxml(("a", "[ C4 | [ " + "C4 " * 20 + "]99 | C4 ]99")),
            "100,000 notes, with the repeats",
        ),
        (musicxml(("a", "C4 " * 2001)), "entries in a bar"),
        ("<score-partwise>" + "<a>" * 100_000 + "</a>" * 100_000 + "</score-partwise>", "no notes"),
        ("<score-partwise>" + "<a/>" * 1_000_000, "1,000,000 XML elements"),
        (
            '<!DOCTYPE a [<!ENTITY b "ha"><!ENTITY c "&b;&b;">]><a>&c;</a>',
            "entities",
        ),
        (b"MThd" + bytes(2_000_000), "2 MB"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and "<" not in value else "",
)
def test_a_bad_file_is_refused_by_its_name_and_cause(read, content, cause):
    with pytest.raises(ms.MusisepError, match=f"piece.xml.*{cause}"):
        read(content)


def test_bad_archives_paths_and_types(tmp_path):
    for path, cause in (
        (zipped(tmp_path / "bomb.mxl", {"a.xml": b" " * 33_000_000}), "32 MB, unpacked"),
        (zipped(tmp_path / "bz.mxl", {"a.xml": SIMPLE}, zipfile.ZIP_BZIP2), "deflate"),
        (zipped(tmp_path / "a.mscz", {"a.mscx": "<museScore/>"}), "without MusicXML; export"),
        (midi(tmp_path / "a.mid", track(TUNE), track(TUNE), type=2), "type 2"),
        (midi(tmp_path / "b.mid", track(TUNE, channel=9)), "no notes but percussion"),
        (tmp_path / "missing", "cannot read .*No such file"),
        (tmp_path, "cannot read"),
        (3, "must be the path"),
    ):
        with pytest.raises(ms.MusisepError, match=cause):
            read_score(path)


@settings(max_examples=60)
@given(
    st.integers(0, 2),
    st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), min_size=1, max_size=3),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, kind, damage):
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_text(SIMPLE, "utf-8")
    if kind:
        midi(path, track(TUNE, "a", 0, 3), track(CHORDS)) if kind == 1 else zipped(
            path, {"a.xml": SIMPLE}
        )
    data = bytearray(path.read_bytes())
    for place, byte in damage:
        data[int(place * len(data))] = byte
    path.write_bytes(data)
    try:
        with warnings.catch_warnings(action="ignore", category=ms.MusisepWarning):
            notes = read_score(path).notes
    except ms.MusisepError as error:
        assert "damaged" in str(error)
    else:
        assert np.all(notes.start < notes.end)


@pytest.mark.parametrize(
    "name", ["03b", "03c", "23a", "33b", "43a", "43d", "45b", "46e", "72a", "72c", "90a"]
)
def test_the_musicxml_test_suite_is_read_as_by_music21s_own_pipeline(shared, name):
    music21 = pytest.importorskip("music21")
    (path,) = (shared / "scores/musicxml").glob(f"{name}-*")
    whole = music21.converter.parseFile(path, forceSource=True, storePickle=False)
    events = whole.toSoundingPitch().expandRepeats().stripTies().flatten().notes
    theirs = [
        (event.offset, event.quarterLength, pitch.midi)
        for event in events
        for pitch in event.pitches
    ]
    ours = [
        (2 * start, 2 * (end - start), pitch) for start, end, _, pitch in rows(read_score(path))
    ]
    ours, theirs = (sorted(np.array(one, float).round(2).tolist()) for one in (ours, theirs))
    np.testing.assert_allclose(ours, theirs, atol=0.011)
