"""Where the command's results go: several recordings, formats, and what was there before."""

import os
import re
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile
from synthetic import duet

from musisep_nb import load_audio
from musisep_nb.cli import main
from musisep_nb.data.audio import save_stems
from musisep_nb.data.audio._chunks import wav_header

MIXTURE = duet()[:, :19200].sum(axis=0)


@pytest.fixture(autouse=True)
def recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("take.wav", MIXTURE, 16000, "FLOAT")


def separate(arguments):
    return main(["separate", *arguments.split()])


def stems(format, folder="stems"):
    return np.array([load_audio(f"{folder}/instrument_{k}.{format}", mono=False)[0] for k in (1, 2)])


def test_several_files_each_get_a_folder_and_a_bad_one_stops_nothing(capsys):
    Path("other").mkdir()
    gains = {"take.wav": 1, "other/Take.flac": 0.5, "take-2.wav": 0.25, "...wav": 2}
    for name, gain in gains.items():
        soundfile.write(name, gain * MIXTURE, 16000, format="WAV")
    Path("bad.wav").write_text("words")
    assert separate(f"bad.wav {' '.join(gains)} --save-midi notes.mid") == 1
    first, last = capsys.readouterr().err.splitlines()
    assert "bad.wav is not an audio file" in first and "1 of 5 files" in last
    folders = ["take", "Take-3", "take-2", "recording"]
    assert sorted(os.listdir("stems")) == sorted(folders)
    for folder, gain in zip(folders, gains.values(), strict=True):
        np.testing.assert_allclose(stems("wav", f"stems/{folder}").sum(axis=0), gain * MIXTURE, atol=1e-4)
        assert Path("stems", folder, "notes.mid").read_bytes().startswith(b"MThd")


@pytest.mark.parametrize(("format", "error"), [("flac", 1e-5), ("mp3", 0.02)])
@pytest.mark.parametrize("gain", [1, 20])
def test_nothing_clips_and_all_stems_get_one_factor(capsys, format, error, gain):
    soundfile.write("take.wav", gain * MIXTURE[:, None] * [1, 0.5], 16000, "FLOAT")
    assert separate("take.wav") == separate(f"take.wav --format {format} -o coded") == 0
    told = re.findall(r"scaled by ([\d.]+)", capsys.readouterr().err)
    assert len(told) == (gain > 1)
    coded, exact = stems(format, "coded"), stems("wav") * float(told[0] if told else 1)
    assert soundfile.info(f"coded/instrument_1.{format}").format == format.upper()
    assert np.abs(coded).max() < 1
    assert np.std(coded - exact) < (error + 5e-4 * len(told)) * exact.std()  # the factor has four digits


def test_mp3_gets_a_rate_that_it_has(capsys):
    soundfile.write("take.wav", duet(96000)[:, :96000].sum(axis=0), 96000)
    assert separate("take.wav --format mp3") == 0
    assert "48000 Hz" in capsys.readouterr().err
    np.testing.assert_allclose(stems("mp3").sum(axis=0), duet(48000)[:, :48000].sum(axis=0), atol=0.02)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("take.wav -o out.flac", "try -o out --format flac"),
        ("take.wav -o OUT.M4A", "-o takes a folder"),
        ("take.wav wide.wav --save-midi a/b.mid", "without a folder"),
        ("take.wav stems/take/instrument_1.wav --overwrite", "different names"),
        ("take.wav --save-midi x --save-tones x", "different names"),
        ("take.wav --save-midi n.mid --method shifted-nmf", "no notes"),
        ("wide.wav --format mp3", "MP3 holds two"),
    ],
)
def test_mistakes_get_one_line_and_leave_nothing(capsys, arguments, cause):
    soundfile.write("wide.wav", np.outer(MIXTURE, np.ones(3)), 16000)
    assert separate(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert sorted(os.listdir()) == ["take.wav", "wide.wav"]


def test_a_full_disk_is_found_before_the_work(capsys, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert separate("take.wav") == 1
    assert "MB free" in capsys.readouterr().err


def test_stems_of_an_earlier_run_are_named_and_kept(capsys):
    save_stems([MIXTURE] * 3, 16000, "stems")
    for name in "instrument_1.flac", "instrument_notes.txt":
        Path("stems", name).write_text("mine")
    assert separate("take.wav --overwrite") == 0
    assert "also holds instrument_1.flac, instrument_3.wav, not" in capsys.readouterr().err
    assert len(os.listdir("stems")) == 5


def test_our_wav_is_the_one_that_scipy_writes():
    stereo = np.outer(MIXTURE, [1, 9]).astype("f4")
    wavfile.write("scipy.wav", 16000, stereo)
    assert save_stems([stereo], 16000, "stems")[0].read_bytes() == Path("scipy.wav").read_bytes()


@pytest.mark.skipif(os.name != "posix", reason="needs a file with a hole in it")
@pytest.mark.parametrize("frames", [2**29 - 20, 2**29 - 1, 2**29 + 5])
def test_a_stem_around_4_gib_has_a_header_that_others_read(frames):
    with open("big.wav", "wb") as file:
        file.write(wav_header(struct.pack("<HHIIHHH", 3, 2, 192000, 8 * 192000, 8, 32, 0), 8 * frames))
        file.seek(8 * (frames - 1), os.SEEK_CUR)
        file.write(struct.pack("<ff", 0.25, -2))
    assert soundfile.read("big.wav", start=frames - 1)[0].tolist() == [[0.25, -2]]
