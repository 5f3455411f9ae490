"""Every file that plays is read whole: many containers and codecs against ffmpeg, and faults."""

import io
import os
import shutil
import signal
import struct
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor, wait
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import soundfile

from musisep_nb import MusisepError, MusisepWarning, load_audio
from musisep_nb.data.audio._containers import View

pytestmark = pytest.mark.filterwarnings("error::musisep_nb.MusisepWarning")
FFMPEG = shutil.which("ffmpeg")
needs_ffmpeg = pytest.mark.skipif(not FFMPEG, reason="needs ffmpeg")
SR = 48000
T = np.arange(2 * SR)[:, None] / SR
Y = (0.4 * np.sin(2 * np.pi * T * (1 + T / 4) * [440, 620]) * np.sin(np.pi * T / 2)).astype("f4")
ID3V1 = b"TAG" + bytes(125)
ID3V2 = b"ID3\3\0\0\0\0\1\0" + bytes(128)
APE = b"x" * 40 + b"APETAGEX" + struct.pack("<IIII8x", 2000, 72, 1, 0)


def encoded(format, subtype=None, y=Y, sr=SR):
    file = io.BytesIO()
    soundfile.write(file, y, sr, format=format, subtype=subtype)
    return file.getvalue()


def ffmpeg(*arguments, source=None):
    return subprocess.run(
        [FFMPEG, "-v", "error", *arguments], input=source, check=True, capture_output=True
    ).stdout


def snr(y, clean):
    assert y.shape == clean.shape
    return 10 * np.log10(np.sum(clean**2) / (np.sum((y - clean) ** 2) + 1e-30))


def assert_as_ffmpeg_decodes(path):
    y, sr = load_audio(path, mono=False)
    expected = np.frombuffer(ffmpeg("-i", path, "-f", "f32le", "-"), "f4").reshape(-1, *y.shape[1:])
    assert len(expected) > 1.9 * sr
    if path.suffix in (".m4a", ".mp4") and len(y) == len(Y):
        expected = expected[: len(Y)]  # a newer FFmpeg trims AAC's padding, and an older keeps it
    assert snr(y, expected) > 35  # two decoders of ADPCM round differently


@pytest.fixture
def load(tmp_path, capfd):
    """Reads bytes as a file, and sees that no decoder wrote to the terminal."""

    def load(content):
        (tmp_path / "take").write_bytes(content)
        return load_audio(tmp_path / "take", mono=False)[0]

    yield load
    assert capfd.readouterr() == ("", "")


@pytest.fixture(autouse=True)
def without_ffmpeg(monkeypatch, tmp_path):
    """The program only makes the files, and gives a second opinion."""
    monkeypatch.setenv("PATH", str(tmp_path))


VIDEO = "-map 1:v -c:v mpeg4"
ENCODINGS = {
    "a.wav": "-c:a pcm_s24le",
    "mulaw.wav": "-c:a pcm_mulaw",
    "adpcm.wav": "-c:a adpcm_ms",
    "mp3.wav": "-c:a libmp3lame",
    "rf64.wav": "-rf64 always",
    "a.w64": "",
    "a.aiff": "-write_id3v2 1 -metadata title=Duet",
    "qt.aiff": "-c:a adpcm_ima_qt",
    "a.au": "",
    "alac.caf": "-c:a alac",
    "a.flac": "",
    "flac.oga": "-c:a flac",
    "vorbis.ogg": "-c:a libvorbis",
    "surround.ogg": "-c:a libvorbis -af pan=5.1|FL=c0|FC=c1",
    "a.opus": "",
    "late.opus": "-output_ts_offset 100",
    "cbr.mp3": "",
    "vbr.mp3": "-q:a 4 -ar 22050 -ac 1",
    "bare.mp3": "-q:a 4 -write_xing 0",
    "a.mp2": "",
    "a.m4a": "",
    "alac.m4a": "-c:a alac",
    "a.mts": f"{VIDEO} -c:a ac3 -mpegts_m2ts_mode 1 -f mpegts",
    "live.webm": "-live 1",
    "a.sox": "",
    "fast.mp4": f"{VIDEO} -movflags faststart",
    "a.caf": "",
    "a.aac": "-write_id3v2 1",
    "a.ac3": "",
    "a.eac3": "",
    "a.wv": "",
    "a.tta": "",
    "a.wma": "",
    "a.webm": "",
    "a.mka": "-c:a flac",
    "a.avi": f"{VIDEO} -c:a libmp3lame",
    "a.mp4": VIDEO,
    "a.mov": f"{VIDEO} -c:a pcm_s16be",
    "a.ts": VIDEO,
    "a.mpg": "",
    "a.flv": "-ar 44100",
    "a.ogv": "-map 1:v -c:v libtheora -c:a libvorbis",
}


@pytest.fixture(scope="module")
def collection(tmp_path_factory):
    """One run of ffmpeg writes them all."""
    folder = tmp_path_factory.mktemp("formats")
    outputs = [
        word
        for name, options in ENCODINGS.items()
        for word in ("-map", "0:a", *options.split(), folder / name)
    ]
    ffmpeg(
        "-i",
        "-",
        "-f",
        "lavfi",
        "-i",
        "color=s=32x32:d=2",
        *outputs,
        source=encoded("WAV", "FLOAT"),
    )
    return folder


@needs_ffmpeg
@pytest.mark.parametrize("name", ENCODINGS)
def test_containers_and_codecs_give_what_ffmpeg_gives(collection, name, capfd):
    assert_as_ffmpeg_decodes(collection / name)
    assert capfd.readouterr() == ("", "")


@needs_ffmpeg
@pytest.mark.parametrize("options", ["wav -rf64 always", "aiff", "au", "mp3", "ogg", "wv"])
def test_what_was_written_to_a_pipe(load, options):
    y = load(ffmpeg("-i", "-", "-f", *options.split(), "-", source=encoded("WAV")))
    assert 0 <= len(y) - len(Y) < 3000
    assert np.sum(y**2) == pytest.approx(np.sum(Y**2), rel=0.15)


@needs_ffmpeg
def test_an_m4a_is_in_time_with_or_without_its_padding(collection):
    y, _ = load_audio(collection / "a.m4a", mono=False)
    assert 0 <= len(y) - len(Y) < 1024
    assert snr(y[: len(Y)], Y) > 20


@needs_ffmpeg
@pytest.mark.parametrize("format", ["mp3", "ogg", "matroska", "mp4 -movflags empty_moov"])
def test_a_tag_that_is_not_utf_8_changes_nothing(load, format):
    options = f"-i - -metadata title=Etude -f {format} -"
    content = ffmpeg(*options.split(), source=encoded("WAV"))
    latin = ffmpeg(*options.replace("E", "É").encode("latin-1").split(), source=encoded("WAV"))
    assert b"\xc9tude" in latin
    np.testing.assert_array_equal(load(latin), load(content))


@needs_ffmpeg
def test_opus_copied_out_of_webm_is_in_time(collection, tmp_path):
    ffmpeg("-i", collection / "a.webm", "-c", "copy", tmp_path / "copy.opus")
    assert_as_ffmpeg_decodes(tmp_path / "copy.opus")


@needs_ffmpeg
@pytest.mark.parametrize(
    "name", ["a.aac", "a.ac3", "a.ts", "a.mp2", "flac.oga", "bare.mp3", "a.webm", "a.m4a"]
)
def test_other_joined_files_are_whole(collection, load, name):
    content = (collection / name).read_bytes()
    assert len(load(2 * content)) == pytest.approx(2 * len(load(content)), abs=3000)


CUT = "webm wv tta avi au w64 sox wma ac3 aac"


@needs_ffmpeg
@pytest.mark.parametrize(
    "name", ["live.webm", "fast.mp4", "flac.oga", "adpcm.wav", *map("a.{}".format, CUT.split())]
)
def test_other_cut_files_warn(collection, load, name):
    content = (collection / name).read_bytes()
    with pytest.warns(MusisepWarning, match="truncated"):
        assert 0.2 < len(load(content[: len(content) * 4 // 5])) / len(Y) < 0.9


@pytest.mark.parametrize("sr", [8000, 22050, 48000])
def test_an_mp3_warns_of_any_cut_that_costs_a_sample(tmp_path, sr):
    content, y = encoded("MP3", y=Y[:16000, 0], sr=sr), Y[:16000]
    shortened = 0
    for cut in range(0, 900, 60):
        (tmp_path / "x.mp3").write_bytes(content[: len(content) - cut])
        with warnings.catch_warnings(record=True, action="always") as said:
            lost = len(y) - len(load_audio(tmp_path / "x.mp3")[0])
        shortened += lost > 0
        assert said or not lost
        assert cut or not said
    assert shortened > 3


@needs_ffmpeg
@pytest.mark.parametrize("name", ["x.gsm", "X.GSM"])
def test_the_extension_stands_in_for_a_header_that_a_format_lacks(tmp_path, name):
    content = bytearray(
        ffmpeg("-i", "-", "-ar", "8000", "-ac", "1", "-f", "gsm", "-", source=encoded("WAV"))
    )
    content[1000:1300] = bytes(300)
    (tmp_path / name).write_bytes(content)
    y, sr = load_audio(tmp_path / name)
    assert (len(y), sr) == (16000, 8000)


@pytest.mark.parametrize("suffix", [".mp3", ".aac", ".ac3", ".dts", ".amr", ".al", ".g722"])
def test_an_extension_makes_no_audio_of_a_text(tmp_path, suffix):
    (path := tmp_path / f"letter{suffix}").write_text("Dear reader, this is no audio.\n" * 300)
    with pytest.raises(MusisepError, match="not an audio file"):
        load_audio(path)


@needs_ffmpeg
def test_damage_in_the_last_block_warns(load):
    content = bytearray(ffmpeg("-i", "-", "-f", "wv", "-", source=encoded("WAV")))
    content[12:16] = struct.pack("<I", len(Y))  # the length, which a pipe leaves open
    content[-9000:-8000] = bytes(1000)
    with pytest.warns(MusisepWarning, match="damaged"):
        load(content)


@pytest.mark.parametrize("format", ["WAV", "AIFF", "RF64", "CAF", "W64", "AU", "NIST"])
@pytest.mark.parametrize("endian", ["BIG", "LITTLE"])
def test_a_cut_between_two_samples_warns_if_the_length_is_stated(load, format, endian):
    endian = endian if soundfile.check_format(format, "PCM_16", endian) else "FILE"
    soundfile.write(file := io.BytesIO(), Y, SR, "PCM_16", endian, format)
    whole = load(file.getvalue())
    with pytest.warns(MusisepWarning, match="truncated"):
        y = load(file.getvalue()[: 4 * 2**16])
    assert len(y) > 64000
    np.testing.assert_array_equal(y, whole[: len(y)])


@needs_ffmpeg
@pytest.mark.parametrize("codec", ["wavpack -f wv", "pcm_s16le -f matroska", "flac -f ogg"])
@pytest.mark.parametrize(("layout", "n"), [("quad", 4), ("3.0", 3), ("6.0", 6), ("7.1", 8)])
def test_channels_are_not_remixed(load, codec, layout, n):
    pcm = np.random.default_rng(0).integers(-9999, 9999, (5000, n), "i2")
    source = f"-f s16le -ar {SR} -channel_layout {layout} -i -"
    y = load(ffmpeg(*f"{source} -c:a {codec} -".split(), source=pcm.tobytes()))
    np.testing.assert_array_equal(y, pcm / 2**15)


COMMON = [
    ("MP3", None),
    ("OGG", "VORBIS"),
    ("OGG", "OPUS"),
    ("FLAC", None),
    ("WAV", None),
    ("AIFF", None),
]


@pytest.mark.parametrize(("format", "subtype"), COMMON)
@pytest.mark.parametrize("between", [b"", ID3V1 + ID3V2], ids=["bare", "tagged"])
def test_joined_files_are_read_to_the_end(load, format, subtype, between):
    first, second = encoded(format, subtype), encoded(format, subtype, Y[:SR, ::-1])
    np.testing.assert_array_equal(load(first + between + second), np.r_[load(first), load(second)])


@pytest.mark.parametrize("formats", ["MP3 OGG", "OGG FLAC", "FLAC WAV", "WAV MP3"])
def test_joined_files_may_differ_in_format(load, formats):
    first, second = map(encoded, formats.split())
    np.testing.assert_array_equal(load(first + second), np.r_[load(first), load(second)])


@needs_ffmpeg
@pytest.mark.parametrize("name", ["bare.mp3", "a.aac"])
def test_tags_between_the_frames_of_a_broadcast_change_nothing(collection, load, name):
    content = (collection / name).read_bytes()
    frames = content[content.index(b"\xff") :]
    np.testing.assert_array_equal(load(frames + ID3V1 + content), load(2 * frames))


def test_a_flac_that_quotes_the_header_of_its_wav(load):
    content, quote = encoded("FLAC"), b"riff" + encoded("WAV")[:44]
    block = b"\2" + len(quote).to_bytes(3, "big") + quote
    np.testing.assert_array_equal(load(content[:42] + block + content[42:]), load(content))


def test_an_mp3_with_a_free_bit_rate(load):
    soundfile.write(
        file := io.BytesIO(), Y, SR, format="MP3", bitrate_mode="CONSTANT", compression_level=0
    )
    content = bytearray(file.getvalue())
    content[2::960] = bytes(byte & 15 for byte in content[2::960])  # the frames of 320 kbit/s
    assert snr(load(content), Y) > 35


@pytest.mark.parametrize("format", ["MP3", "OGG"])
def test_joined_files_may_differ_in_rate_and_channels(load, format):
    y = load(encoded(format, y=Y[::2, 0], sr=SR // 2) + encoded(format))
    assert snr(y, np.r_[Y[:, [0, 0]], Y]) > 20


@pytest.mark.parametrize(("format", "subtype"), COMMON)
@pytest.mark.parametrize(
    ("before", "after"),
    [(bytes(512), b""), (ID3V2 + bytes(777), ID3V1), (2 * ID3V2, APE + ID3V1), (b"", bytes(300))],
    ids=["zeros", "padded tag", "many tags", "zeros after"],
)
def test_tags_and_padding_change_nothing(load, format, subtype, before, after):
    content = encoded(format, subtype)
    np.testing.assert_array_equal(load(before + content + after), load(content))


@pytest.mark.parametrize("stated", [12, 6000, 4 * len(Y) - 400])
@pytest.mark.parametrize(
    ("format", "marker", "offset", "field"),
    [("WAV", b"data", 4, "<I"), ("RF64", b"ds64", 16, "<Q"), ("AIFF", b"SSND", 4, ">I")],
)
def test_a_header_that_states_too_little_loses_nothing(load, format, marker, offset, field, stated):
    content = bytearray(encoded(format, "PCM_16"))
    whole = load(content)
    struct.pack_into(field, content, content.index(marker) + offset, stated)
    with pytest.warns(MusisepWarning, match="more audio than its header states.* 2.00 s"):
        np.testing.assert_array_equal(load(content), whole)


@pytest.mark.parametrize(
    "after", [b"LIST\4\0\0\0INFO", b"abcd\3\0\0\0xyz\0efgh\1\0\0\0z", b"LIST\xff\0\0\0INFO", ID3V2]
)
@pytest.mark.parametrize("length", [1000, 1001])
def test_metadata_after_the_samples_is_not_audio(load, after, length):
    assert len(load(encoded("WAV", "PCM_U8", Y[:length, 0]) + after)) == length


@pytest.mark.parametrize("after", [b"Recorded in the hall.\n" * 20, b"\xff" * 40])
def test_stray_bytes_after_the_samples_are_not_audio(load, after):
    np.testing.assert_array_equal(load(encoded("WAV", "FLOAT") + after), Y)


@pytest.mark.parametrize(
    ("format", "marker", "offset"), [("FLAC", b"fLaC", 22), ("MP3", b"Xing", 8)]
)
def test_a_compressed_file_that_states_too_little_is_read_on(load, format, marker, offset):
    content = bytearray(encoded(format))
    struct.pack_into(">I", content, content.index(marker) + offset, 20)
    assert len(load(content)) == pytest.approx(len(Y), abs=2400)


@pytest.mark.parametrize("front", [b"", ID3V2])
def test_an_mp3_that_begins_within_a_frame(load, front):
    content = encoded("MP3")
    assert 0.7 < len(load(front + content[len(content) // 8 :])) / len(Y) < 1


def test_reading_goes_on_past_damage(load):
    content = bytearray(encoded("FLAC"))
    content[len(content) // 4 : len(content) // 4 + 200] = bytes(200)
    with pytest.warns(MusisepWarning, match="damaged"):
        assert len(load(content)) > 0.9 * len(Y)


@pytest.mark.parametrize("seed", range(8))
def test_damage_changes_neither_rate_nor_channels(tmp_path, seed):
    content = bytearray(encoded("MP3", y=Y[:, 0], sr=22050))
    content[3000:6000] = np.random.default_rng(seed).bytes(3000)
    (tmp_path / "x.mp3").write_bytes(content)
    with pytest.warns(MusisepWarning, match="damaged"):
        y, sr = load_audio(tmp_path / "x.mp3", mono=False)
    assert (y.ndim, sr) == (1, 22050)


def test_a_damaged_mp3_is_quiet_while_other_threads_are_heard(tmp_path, capfd):
    content = bytearray(encoded("MP3"))
    content[5000:6000] = np.random.default_rng(0).bytes(1000)
    (tmp_path / "x.mp3").write_bytes(content)
    with pytest.warns(MusisepWarning, match="damaged"), ThreadPoolExecutor(2) as pool:
        jobs, dots = [pool.submit(load_audio, tmp_path / "x.mp3") for _ in range(2)], 0
        while wait(jobs, timeout=0.005).not_done:
            dots += os.write(2, b".")
    assert len(jobs[0].result()[0]) > 0.8 * len(Y)
    assert capfd.readouterr().err == "." * dots


@needs_ffmpeg
def test_a_second_audio_track_is_mentioned(load):
    with pytest.warns(MusisepWarning, match="2 audio tracks"):
        load(
            ffmpeg(
                "-i", "-", "-map", "0", "-map", "0", "-f", "matroska", "-", source=encoded("WAV")
            )
        )


@needs_ffmpeg
def test_playlists_are_not_followed(collection, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    shutil.copy(collection / "a.ts", tmp_path)
    playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{}\n#EXT-X-ENDLIST\n".format
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        lists = {
            "local.m3u8": playlist("a.ts"),
            "absolute.m3u8": playlist(f"file:{tmp_path / 'a.ts'}"),
            "remote.m3u8": playlist(f"http://127.0.0.1:{server.server_port}/a.ts"),
            "script.wav": "ffconcat version 1.0\nfile a.ts\n",
        }
        for name, text in lists.items():
            (tmp_path / name).write_text(text)
            with pytest.raises(MusisepError, match="not an audio file"):
                load_audio(tmp_path / name)
        server.shutdown()
    assert not requests


@pytest.mark.parametrize("format", ["WAV", "FLAC", "OGG", "MP3"])
def test_no_file_needs_another_process(load, monkeypatch, format):
    monkeypatch.delattr(subprocess, "Popen")
    assert snr(load(encoded(format)), Y) > 20


@pytest.mark.parametrize("format", ["WAV", "AIFF", "FLAC"])
def test_the_usual_files_need_no_pyav(load, monkeypatch, format):
    monkeypatch.setitem(sys.modules, "musisep_nb.data.audio._pyav", None)
    assert snr(load(encoded(format)), Y) > 75


@pytest.mark.parametrize("format", ["WAV", "MP3"])
def test_ctrl_c_while_the_decoder_reads_is_not_taken_for_the_end(load, monkeypatch, format):
    def read(view, count):
        monkeypatch.setattr(View, "read", usual)
        signal.raise_signal(signal.SIGINT)
        return usual(view, count)

    usual, handler = View.read, signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(View, "read", read)
    try:
        with pytest.raises(KeyboardInterrupt):
            load(encoded(format))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert snr(load(encoded(format)), Y) > 20


def test_the_settings_of_pyav_stay_as_they_were(load):
    import av.logging

    load(encoded("MP3"))
    assert av.logging.get_level() is None and av.logging.get_skip_repeated()


@needs_ffmpeg
@pytest.mark.parametrize("start", ["0.5", "1.9"])
def test_vorbis_that_was_cut_without_decoding_keeps_its_end(tmp_path, start):
    whole, cut = tmp_path / "whole.ogg", tmp_path / "cut.ogg"
    ffmpeg("-i", "-", "-c:a", "libvorbis", whole, source=encoded("WAV", y=np.vstack([Y, Y[:-SR]])))
    ffmpeg("-ss", start, "-i", whole, "-c", "copy", cut)
    assert snr(load_audio(cut)[0][-SR:], load_audio(whole)[0][-SR:]) > 60
