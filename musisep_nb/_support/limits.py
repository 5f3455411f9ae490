"""The bounds of the settings that all methods share. The command checks them before it loads NumPy."""

from .errors import check_integer

MAX_INSTRUMENTS = 16
MAX_TONES = 8  # of one instrument at one time
DEFAULT_HOP = 1024


def check_hop(hop: object) -> int:
    """The distance between frames, in samples at 48 kHz, if the STFT can be inverted with it."""
    return check_integer("hop", hop, 32, 4096)
