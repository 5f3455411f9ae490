"""The bounds of the settings that all methods share. The command checks them before it loads NumPy."""

from numbers import Real

from .errors import MusisepError, check_integer

MAX_INSTRUMENTS = 16
MAX_TONES = 8  # of one instrument at one time
DEFAULT_HOP = 1024
FORMATS = "wav", "flac", "mp3"  # of stems
NOISE_CHOICES = "share", "apart", "ignore"
_PITCH_STANDARDS = 370, 523  # three semitones to either side of 440 Hz


def check_hop(hop: object) -> int:
    """The distance between frames, in samples at 48 kHz, if the STFT can be inverted with it."""
    return check_integer("hop", hop, 32, 4096)


def check_pitch_standard(hertz: object) -> float:
    """The frequency of the A above middle C."""
    low, high = _PITCH_STANDARDS
    if not isinstance(hertz, Real) or not low <= float(hertz) <= high:
        raise MusisepError(f"pitch_standard must be the A in hertz, from {low} to {high}, not {hertz!r}")
    return float(hertz)
