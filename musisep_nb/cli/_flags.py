"""The flags of every command: their spellings, and what argparse's ``add_argument`` takes."""

import argparse
import re
from pathlib import Path

from .._support.errors import FORMATS
from .._support.files import PIPE, as_path
from .._support.ranges import ACCOMPANIMENT_WORDS, CHOICES, METHODS

_TIME = re.compile(r"(\d{1,9}(:[0-5]?\d){0,2})(\.\d*)?|\.\d+")
EXTRAS = {
    "dictionary": "keep what was learned",
    "tones": "write the tones as CSV",
    "notes": "write the notes as CSV, to correct them for --notes",
    "midi": "write the notes as MIDI, a track per instrument",
}


def _recording(text: str) -> Path:
    """Parse the name of a file. ``-`` is the pipe, but ``./-`` stays a file."""
    return PIPE.absolute() if text != "-" and Path(text) == PIPE else as_path(text)


def _seconds(text: str) -> float:
    """Parse a time in seconds, or with minutes and hours before colons."""
    if not _TIME.fullmatch(text):
        raise argparse.ArgumentTypeError(f"must be a time such as 83.5 or 1:23.5, not {text!r}")
    return sum(float(field) * 60**place for place, field in enumerate(reversed(text.split(":"))))


def _number(text: str) -> int | str:
    """Parse a number of instruments, or ``auto``."""
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number or auto, not {text!r}") from None


_PASSED_ON: dict = {"dest": "jupyter_options", "default": [], "help": "passed on to JupyterLab"}
# A flag's value goes to the argument of that name, of the function that runs its command.
FLAGS: dict[str, dict[str, dict]] = {
    "separate": {
        "files": {
            "type": _recording,
            "nargs": "+",
            "metavar": "FILE",
            "help": "WAV, FLAC, AIFF, Ogg, Opus, MP3, M4A, WebM, a video, or - for a pipe; "
            "several get DIR/NAME/",
        },
        "-n --instruments": {
            "dest": "n_instruments",
            "type": _number,
            "metavar": "N",
            "help": "how many play, or auto (default: 2)",
        },
        "-o --output": {
            "type": as_path,
            "default": "stems",
            "metavar": "DIR",
            "help": "for the stems (default: stems)",
        },
        "--format": {"choices": FORMATS, "default": "wav", "help": "of the stems (default: wav)"},
        "--start": {
            "type": _seconds,
            "default": 0.0,
            "metavar": "TIME",
            "help": "of a passage: 83.5 or 1:23.5",
        },
        "--end": {"type": _seconds, "metavar": "TIME", "help": "of a passage"},
        "--minus-one": {"action": "store_true", "help": "also write everything but each player"},
        "--names": {
            "metavar": "A,B",
            "help": "of the stems, in their order: the highest first, a piano last",
        },
        "--pitch-standard": {
            "type": float,
            "metavar": "HZ",
            "help": "the A, for numbering the notes (default: 440)",
        },
        "--score": {
            "type": as_path,
            "metavar": "FILE",
            "help": "MIDI or MusicXML, for a stem per part",
        },
        "--notes": {
            "type": as_path,
            "metavar": "FILE",
            "help": "separate with these notes, from a CSV file",
        },
        "--noise": {
            "choices": CHOICES["noise"],
            "help": "hum, applause and talk: shared among the stems (default), apart in a file, "
            "or taken for music",
        },
        "--method": {"choices": CHOICES["method"], "help": "default: tracked"},
        "--tones-per-instrument": {
            "type": int,
            "default": 1,
            "metavar": "N",
            "help": "at one time (default: 1)",
        },
        "--dictionary": {
            "type": Path,
            "metavar": "FILE",
            "help": "use a saved dictionary, without training",
        },
        **{
            f"--save-{kind}": {"type": as_path, "metavar": "FILE", "help": purpose}
            for kind, purpose in EXTRAS.items()
        },
        "--overwrite": {"action": "store_true", "help": "replace files that exist"},
        "--seed": {"type": int, "default": 0, "help": "the first seed (default: 0)"},
        "--hop": {"type": int, "help": "between frames, in samples at 48 kHz (default: 1024)"},
    },
    "lab": {
        "folder": {
            "type": Path,
            "nargs": "?",
            "default": "course",
            "metavar": "DIR",
            "help": "for your copy (default: course)",
        },
        "--port": {"action": "append", "type": "--port={}".format, "metavar": "N", **_PASSED_ON},
        "--no-browser": {"action": "append_const", "const": "--no-browser", **_PASSED_ON},
        "--allow-root": {"action": "append_const", "const": "--allow-root", **_PASSED_ON},
    },
    "assign": {
        "folder": {
            "type": as_path,
            "metavar": "DIR",
            "help": "for the students' copies; no file in it is replaced",
        },
        "--notebook": {
            "dest": "names",
            "action": "extend",
            "nargs": "+",
            "metavar": "NAME",
            "help": "only these, as in 05, or the file of a notebook of your own",
        },
    },
    "grade": {
        "paths": {
            "type": as_path,
            "nargs": "+",
            "metavar": "PATH",
            "help": "notebooks, folders or zip files",
        },
        "--notebook": {
            "dest": "names",
            "action": "append",
            "metavar": "FILE",
            "help": "a notebook of your own that you have assigned; may be repeated",
        },
        "--csv": {
            "type": as_path,
            "metavar": "FILE",
            "help": "write a row per student and exercise",
        },
        "--overwrite": {"action": "store_true", "help": "replace that file if it exists"},
        "--timeout": {
            "type": int,
            "default": 600,
            "metavar": "SECONDS",
            "help": "for a notebook (default: 600)",
        },
        "--cell-timeout": {
            "type": int,
            "default": 120,
            "metavar": "SECONDS",
            "help": "for a cell (default: 120)",
        },
    },
    "reproduce": {
        "-o --output": {
            "type": Path,
            "default": Path("figures"),
            "metavar": "DIR",
            "help": "default: figures",
        },
        "--profile": {
            "choices": ("preview", "quick", "paper"),
            "help": "how thorough (default: quick)",
        },
        "--data": {
            "metavar": "DIR",
            "help": "the paper's data sets, or folders of stems (default: stand-ins)",
        },
        "--real": {
            "action": "store_const",
            "const": True,
            "help": "download real recordings in place of rendered stand-ins",
        },
        "--notebook": {
            "dest": "notebooks",
            "action": "extend",
            "nargs": "+",
            "metavar": "N",
            "help": "only these, as in 05",
        },
        "--experiment": {
            "dest": "experiments",
            "action": "extend",
            "nargs": "+",
            "metavar": "NAME",
            "help": "only these",
        },
        "-p": {
            "dest": "pairs",
            "action": "append",
            "nargs": 2,
            "metavar": ("NAME", "VALUE"),
            "help": "set a parameter",
        },
        "-f --parameters-file": {
            "dest": "file",
            "type": as_path,
            "metavar": "YAML",
            "help": "flags override it",
        },
        "--scheduler": {
            "metavar": "ADDRESS",
            "help": "of a Dask cluster (default: this machine's cores)",
        },
    },
    "scoreboard": {
        "-o --output": {
            "type": Path,
            "default": Path("docs"),
            "metavar": "DIR",
            "help": "default: docs",
        },
        "--group": {
            "dest": "groups",
            "action": "extend",
            "nargs": "+",
            "metavar": "NAME",
            "help": "only these, as in duets",
        },
        "--store": {
            "type": Path,
            "metavar": "DIR",
            "help": "keep each finished run there, and reuse what it holds",
        },
    },
    "fetch": {
        "folder": {
            "type": Path,
            "nargs": "?",
            "default": Path("data"),
            "metavar": "DIR",
            "help": "default: data",
        },
        "--recordings": {
            "action": "store_true",
            "help": "the real recordings of load_example, not the authors' archive",
        },
        "--url": {"help": "a mirror of the archive (default: the authors' address)"},
        "--sha256": {"metavar": "HASH", "help": "refuse an archive with another checksum"},
    },
}
# Further flags of `separate`, which its help shows apart.
OF_SINGLE_METHODS: dict[str, dict] = {
    "--accompaniment": {
        "choices": tuple(ACCOMPANIMENT_WORDS),
        "help": "tracked: whether one instrument is a piano, guitar or harp; its stem comes last "
        "(default: auto)",
    },
    "--preset": {
        "choices": CHOICES["preset"],
        "help": "the paper's own hop of 256 and 100,000 steps",
    },
    "--seeds": {
        "dest": "n_seeds",
        "type": int,
        "metavar": "N",
        "help": "how many to try; the lowest loss wins (default: 10 for paper, 3 for shifted-nmf)",
    },
    "--steps": {
        "dest": "n_steps",
        "type": int,
        "metavar": "N",
        "help": "paper: the steps of training (default: 10000)",
    },
    "--spectrogram": {
        "choices": CHOICES["spectrogram"],
        "help": "paper: which one (default: sparse)",
    },
    "--no-mask": {
        "dest": "mask",
        "action": "store_false",
        "default": None,
        "help": "paper: synthesise the models as they are",
    },
}
# Further flags of `scoreboard`, which exclude each other.
WHAT_TO_SCORE: dict[str, dict] = {
    "--method": {
        "dest": "methods",
        "action": "extend",
        "nargs": "+",
        "choices": list(METHODS),
        "help": "only these",
    },
    "--quick": {
        "dest": "methods",
        "action": "store_const",
        "const": ["tracked"],
        "help": "only the default method",
    },
    "--tables-only": {
        "action": "store_true",
        "help": "run nothing; rewrite the page's tables from the scores",
    },
}
