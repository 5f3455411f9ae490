"""Scores as files, made from a few words."""

import re

import mido

from musisep_nb.tracking.scores import read_score


def note(word, voice=1):
    """Write a note such as ``F#4:2``, with its length in quarter notes, or the rest ``r``.

    ``+`` before it makes a chord, and ``g`` a grace note. ``~`` after it ties, and XML is added.
    """
    chord, grace, step, accidental, octave, quarters, tie, more = re.fullmatch(
        r"(\+?)(g?)([A-Gr])([#b]?)(\d?):?([\d.]*)(~?)(<.*)?", word
    ).groups("")
    alter = {"b": -1, "": 0, "#": 1}[accidental]
    pitch = f"<step>{step}</step><alter>{alter}</alter><octave>{octave}</octave>"
    return "".join(
        [
            "<note>",
            "<grace/>" * bool(grace),
            "<chord/>" * bool(chord),
            "<rest/>" if step == "r" else f"<pitch>{pitch}</pitch>",
            f"<duration>{round(12 * float(quarters or 1))}</duration>" * (not grace),
            '<tie type="start"/>' * bool(tie),
            f"<voice>{voice}</voice>{more.replace('_', ' ')}</note>",
        ]
    )


def barline(location, inside):
    return f'<barline location="{location}">{inside}</barline>'


def direction(inside):
    return f"<direction><direction-type>{inside}</direction-type></direction>"


SIGNS = {
    "[": barline("left", '<repeat direction="forward"/>'),
    "]": barline("right", '<repeat direction="backward"/>'),
    "]3": barline("right", '<repeat direction="backward" times="3"/>'),
    "]99": barline("right", '<repeat direction="backward" times="99"/>'),
    **{
        f"({k}": barline("left", f'<ending number="{k}" type="start"/>')
        for k in ("1", "2", "3", "4", "1,2", "1,3")
    },
    ")": barline("right", '<ending number="1" type="stop"/>'),
    **{
        mark: f'<sound {mark}="yes"/>'
        for mark in ("dacapo", "dalsegno", "segno", "coda", "tocoda", "fine")
    },
    "final": barline("right", "<bar-style>light-heavy</bar-style>"),
    "%": direction("<segno/>"),
    "@": direction("<coda/>"),
    "signatures": "<attributes><key/><time><beats>1</beats><beat-type>4</beat-type></time>"
    "</attributes>",
}


def measures(text, first=1):
    """Write bars between ``|``: notes, `SIGNS`, "words", named=signs, and XML. ``_`` is a space."""

    def entry(word):
        if word.startswith('"'):
            return direction(f"<words>{word[1:-1].replace('_', ' ')}</words>")
        if named := re.fullmatch(r"([\w-]+)=(\w+)", word):
            return f'<sound {named[1]}="{named[2]}"/>'
        return SIGNS.get(word) or (word.replace("_", " ") if word.startswith("<") else note(word))

    bars = ["".join(map(entry, bar.split())) for bar in text.split("|")]
    bars[0] = "<attributes><divisions>12</divisions></attributes>" + bars[0]
    return "".join(f'<measure number="{k}">{bar}</measure>' for k, bar in enumerate(bars, first))


def musicxml(*parts, first=1):
    """Write a score of `parts`, each a name and its bars."""
    listed = "".join(
        f'<score-part id="P{k}"><part-name>{name}</part-name></score-part>'
        for k, (name, _) in enumerate(parts)
    )
    music = "".join(
        f'<part id="P{k}">{measures(text, first)}</part>' for k, (_, text) in enumerate(parts)
    )
    head = '<?xml version="1.0" encoding="UTF-8"?>\n'
    return f"{head}<score-partwise><part-list>{listed}</part-list>{music}</score-partwise>\n"


def track(chords, name="", channel=0, program=None, ticks=480):
    """Make a MIDI track with a key, a chord or None on each beat."""
    messages, waited = [mido.MetaMessage("track_name", name=name)], 0
    if program is not None:
        messages.append(mido.Message("program_change", channel=channel, program=program))
    for chord in chords:
        keys = [] if chord is None else [chord] if isinstance(chord, int) else chord
        for velocity, wait in (80, waited), (0, ticks):
            for k, key in enumerate(keys):
                time = 0 if k else wait
                messages.append(
                    mido.Message("note_on", channel=channel, note=key, velocity=velocity, time=time)
                )
        waited = 0 if keys else waited + ticks
    return mido.MidiTrack(messages)


def midi_bytes(*tracks, n_stated=None, between=b""):
    """Assemble a file from the bytes of its tracks, in hex, with 96 ticks to a quarter note."""
    chunks = [b"MTrk" + len(data).to_bytes(4) + data for data in map(bytes.fromhex, tracks)]
    header = b"MThd\0\0\0\6\0\1" + (n_stated or len(tracks)).to_bytes(2) + b"\0\x60"
    return between.join([header, *chunks, b""])


def rows(score):
    """List each note's start and end in seconds, its part and its pitch."""
    notes = score.notes
    return list(
        zip(notes.start.round(4), notes.end.round(4), notes.instrument, notes.pitch, strict=True)
    )


def names(score):
    return [part.name for part in score.parts]


def read_from(folder, content):
    """Read a score from text or bytes, by way of a file."""
    path = folder / "piece.xml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_score(path)


def midi(path, *tracks, type=1, ticks=480):
    tracks = [mido.merge_tracks(tracks)] if type == 0 else list(tracks)
    mido.MidiFile(type=type, ticks_per_beat=ticks, tracks=tracks).save(path)
    return path
