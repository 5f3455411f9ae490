"""Decoding with ffmpeg, if it is installed. It reads the one local file, and nothing that this refers to."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from ._decoders import BLOCK, Damaged, Header, Stream

HOW_TO_GET = (
    "install ffmpeg (apt install ffmpeg, brew install ffmpeg or winget install ffmpeg), or convert the file "
    "to WAV with an audio editor, or elsewhere with: ffmpeg -i input output.wav"
)
# Formats that hold their own audio. Playlists and scripts (hls, dash, concat, imf, sdp) must never be here.
_FORMATS = """
    aac ac3 act adx aea aiff amr amrnb amrwb ape apm asf ast au avi avr bink caf codec2 dsf dss dts dtshd dv
    eac3 flac flv gsm gxf hca iff ilbc ircam ivr live_flv loas matroska mlp mmf mov mp3 mpc mpc8 mpeg mpegts
    mxf nistsphere nsv nut nuv ogg oma osq pvf qcp qoa rka rm shn sox spdif swf tak truehd tta voc vqf w64
    wav wtv wv wve xwma
"""


def installed() -> bool:
    return bool(shutil.which("ffmpeg") and shutil.which("ffprobe"))


def stream(path: Path) -> Stream:
    """The first audio track."""
    source = ["-protocol_whitelist", "file", "-format_whitelist", ",".join(_FORMATS.split())]
    source += ["-i", f"file:{path.resolve()}"]
    header, others = _probe(source)
    yield header
    # Samples are numbered afresh, since clocks that jump in joined files draw complaints but are no damage.
    output = f"-map 0:a:0 -af asetpts=N/SR/TB -ar {header.sr} -ac {header.channels} -f f32le pipe:1".split()
    command, width = ["ffmpeg", "-v", "repeat+error", *source, *output], 4 * header.channels
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log) as ffmpeg,
    ):
        assert ffmpeg.stdout
        try:
            while data := ffmpeg.stdout.read(BLOCK * width):
                yield np.frombuffer(data, "<f4", len(data) // width * header.channels).reshape(
                    -1, header.channels
                )
            ffmpeg.wait()
        finally:
            ffmpeg.kill()
        log.seek(0)
        if ffmpeg.returncode or not all(line.startswith(others) for line in log):
            raise Damaged


def _probe(source: list[str]) -> tuple[Header, tuple[bytes, ...]]:
    """The header, and how the complaints begin that are about other tracks than audio."""
    command = ["ffprobe", "-v", "warning", *source, "-show_streams", "-show_format", "-of", "json"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    try:
        found = json.loads(done.stdout.decode(errors="replace"))
        audio = [track for track in found["streams"] if track.get("codec_type") == "audio"]
        sr, channels = int(audio[0]["sample_rate"]), int(audio[0]["channels"])
        seconds = float(audio[0].get("duration") or found["format"].get("duration", 0))
    except (ValueError, LookupError):
        raise Damaged from None
    if not (sr and channels):
        raise Damaged
    stated = 0 if b"Estimating duration" in done.stderr else round(seconds * sr)
    others = [f"[{track.get('codec_name')} @".encode() for track in found["streams"] if track not in audio]
    return Header(sr, channels, stated, len(audio)), tuple(others)
