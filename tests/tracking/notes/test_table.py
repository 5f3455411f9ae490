"""The file of notes, as the command writes it and as people and spreadsheets hand it back."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from locations import FIXTURES
from synthetic import duet

import musisep_nb as ms
from musisep_nb.cli import main
from musisep_nb.tracking.notes.table import check_table

STORED = FIXTURES / "notes_v1.csv"
HEADER = "start,end,instrument,pitch\n"
PLAIN = HEADER + "0.5,1.25,0,73\n1.125,62,1,46\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, names=None):
    Path("n.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return check_table("n.csv", None, names)


def test_a_corrected_file_gives_corrected_stems():
    soundfile.write("take.wav", duet().sum(axis=0), 16000)
    assert main(["separate", "take.wav", "--save-notes", "n.csv"]) == 0
    table = pd.read_csv("n.csv")
    assert set(pd.read_csv(STORED)) <= set(table) and set(table.version) == {1}
    table.assign(instrument=1 - table.instrument).to_csv("n.csv", sep=";", decimal=",")
    again = ["separate", "take.wav", "--notes", "n.csv", "--overwrite"]
    assert main([*again, "--save-notes", "n.csv"]) == 1  # which would lose what was typed
    assert main(again) == 0
    stems = [soundfile.read(f"stems/instrument_{k}.wav")[0] for k in (2, 1)]
    assert np.std(stems - duet()) < 0.1 * duet().std()


def test_version_1_opens():
    result = ms.separate(duet().sum(axis=0), 16000, notes=STORED)
    assert result.names == ("flûte", "=cello") and len(result.notes) == 16
    assert np.std(result.stems - duet()) < 0.1 * duet().std()


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("Étude, 2nd take\r\r" + PLAIN.replace("\n", "\r")).encode("cp1252"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        HEADER + '"0,5","1,25",0,73\n,,,\n\n# by ear\n' + HEADER + '"1,125",62,"1,00",46,,\n',
        ",Pitch (MIDI), INSTRUMENT ,End [s],Start (s),comment\n"
        ",C#5,0,1.25,.5,x\n,Bb2,1,6.2E+01,1.125\n",
        HEADER + "0:00.5,0:00:01.25,Instrument 1,d♭5\n'1.125,1:02,instrument_2,A♯2\n",
        HEADER + "0.5,1.25,Violin,73\n1.125,62, cello ,46\n",
        "start;end;instrument;pitch;version\n0.500;1,25;0;73;1\n1.125;62.000;1;46;\n",
    ],
)
def test_what_spreadsheets_and_people_make_of_it(content):
    notes = read(content).notes
    rows = np.c_[notes.start, notes.end, notes.instrument, notes.pitch]
    assert rows.tolist() == [[0.5, 1.25, 0, 73], [1.125, 62, 1, 46]]


def test_given_names_fix_the_order_and_mix_with_indices():
    table = read(HEADER + "0,1,VIOLIN,73\n0,1,0,46\n0,1,Cello,50\n", ("cello", "violin", "tacet"))
    assert (table.notes.instrument.tolist(), table.notes.n_instruments) == ([1, 0, 0], 3)
    with pytest.raises(
        ms.MusisepError, match=r"row 2: instrument .* one of cello, violin, not 'viola'"
    ):
        read(HEADER + "0,1,viola,73\n", ("cello", "violin"))


def test_a_control_character_makes_no_other_name():
    table = read(HEADER + "0,1,flute\0,73\n1,2,flute,74\n0,1,cello,46\n")
    assert (table.names, table.notes.instrument.tolist()) == (("flute", "cello"), [0, 0, 1])


@pytest.mark.parametrize("time", ["1 234,5", "1,234.5", "1.234,5", "1'234.5", "20:34,5"])
def test_a_late_time_with_a_mark_for_thousands(time):
    assert read(f"start;end;instrument;pitch\n0;{time};0;60\n").notes.end.tolist() == [1234.5]


def test_instruments_that_count_from_1_get_a_warning():
    with pytest.warns(ms.MusisepWarning, match="count from 0"):
        read(HEADER + "0,1,1,73\n0,1,2,46\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Title\n\n" + PLAIN + "\n2,3,0,H4\n", "n.csv, row 7: pitch must be"),
        (PLAIN + "2,3,0,B-1\n", "row 4: pitch"),  # B flat to some, and a low B to others
        (PLAIN + "2,3,0\n", "row 4: pitch"),
        (PLAIN + "01. Mai,3,0,60\n", "row 4: start must be a time in seconds, not '01. Mai'"),
        (PLAIN + "#VALUE!,3,0,60\n", "row 4: start"),
        (PLAIN + "2,5,3,0,60\n", "row 4: it has more cells than the header"),
        (
            "start;end;instrument;pitch\n0,5;2,5;0;60\n0,5;1.234;0;60\n",
            "row 3: end .* decimal mark",
        ),
        (HEADER + "0,1,a,60\n0,1,b,50\n0,1,1,40\n", "row 4: instrument must be a name"),
        (HEADER + "".join(f"0,1,{name},60\n" for name in "abcdefghi"), "names 9 instruments"),
        (PLAIN + "pitch,start,end,instrument\n", "row 4: this header differs"),
        (PLAIN.replace("start", "start (ms)"), "no column 'start'"),
        (
            "start,end,instrument,pitch,version\n0,1,0,60,2\n",
            "row 2: version must be 1, not '2'.*upgrade",
        ),
        (HEADER, "no rows"),
        ("", "no CSV file"),
        (b"PK\3\4", "save the table as CSV"),
        (b"MThd", "MIDI file"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_by_its_row(content, cause):
    with pytest.raises(ms.MusisepError, match=cause):
        read(content)


def played_by(usual, rare):
    return HEADER + f"0,1,{usual},73\n" * 3 + f"1,2,{rare},72\n" + "0,1,Tuba,40\n" * 3


@pytest.mark.parametrize(
    ("usual", "rare"),
    [("flute", "flte"), ("Oboe", "obeo"), ("sax", "sxa"), ("Horn 2", "horn2"), ("Anna", "Ana")],
)
def test_a_name_that_may_be_mistyped_gets_a_warning_that_names_both(usual, rare):
    with pytest.warns(ms.MusisepWarning, match=f"row 5: '{rare}' .* '{usual}'"):
        assert len(read(played_by(usual, rare)).names) == 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("usual", "rare"),
    [("violin", "viola"), ("Horn 1", "Horn 2"), ("Violin I", "Violin II"), ("choir A", "choir B")],
)
def test_two_players_with_like_names_get_no_warning(usual, rare):
    assert read(played_by(usual, rare)).names == (usual, rare, "Tuba")
