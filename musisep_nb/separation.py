"""Figure 1 as one function. Notebooks: ``00_start`` and ``05_separation``."""

import inspect
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._methods import METHODS, OPTIONS, defaults_of
from ._methods.footprint import check_separation
from ._methods.mixture import Mixture
from ._methods.settings import Settings
from ._support.errors import MusisepError, check_integer
from .dictionary import Dictionary
from .notes import MAX_INSTRUMENTS, Notes, joined
from .spectrograms import Grid
from .synthesis import Recipe, make_stems
from .tones import Tones

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Separation", "separate"]


@dataclass(frozen=True, eq=False, repr=False)
class Separation:
    """What `separate` found. In Jupyter it shows as players over a picture.

    Attributes
    ----------
    stems
        float32, (instruments, *y.shape), at the input's rate `sr` and level.
    method
        The method that ran.
    dictionary
        What it learned or was given, in the order of the stems; None for the two baselines.
    seed, loss
        Of the run that was chosen. Losses compare runs of one method on one recording.
    grid, frames
        The STFT's sampling, and the `tones.Tones` of each of its frames (None for the baselines).
    accompaniment
        Whether the last stem is a piano, guitar or harp that was modelled as one.
    """

    stems: np.ndarray
    method: str
    dictionary: Dictionary | None
    seed: int
    loss: float
    grid: Grid
    frames: Tones | None
    accompaniment: bool = False
    _notes: list[Notes] = field(default_factory=list)  # of each part of the recording

    @property
    def sr(self) -> int:
        """The sample rate in hertz."""
        return self.grid.sr

    @property
    def tones(self) -> "pd.DataFrame":
        """A row per tone and frame: time (s), instrument (its index in `stems`), hertz, amplitude, b."""
        import pandas as pd

        tones = self._frames()
        found = frame, instrument, _ = np.nonzero(tones.amplitude)
        columns = {
            name: getattr(tones, name)[found].astype(float)
            for name in ("hertz", "amplitude", "inharmonicity")
        }
        return pd.DataFrame(
            {"time": self.grid.times(len(tones.loss))[frame], "instrument": instrument, **columns}
        )

    @property
    def notes(self) -> "pd.DataFrame":
        """A row per note: start and end (s), instrument, pitch (MIDI number), loudness (dBFS), hertz.

        The default method made the stems from these, and ``separate(notes=...)`` takes them back.
        """
        from .notes.cutting import notes_of
        from .notes.table import to_table

        return to_table(
            joined(self._notes) if self._notes else notes_of(self._frames(), self.grid.step / self.sr)
        )

    def multipitch(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """The times of all frames and the fundamentals in each, as `mir_eval.multipitch` takes them.

        That module refuses pitches outside 20 Hz to 5 kHz, so those are left out.
        """
        hertz = self._frames().hertz.astype(float)
        return self.grid.times(len(hertz)), [frame[(frame >= 20) & (frame <= 5000)] for frame in hertz]

    def _frames(self) -> Tones:
        if self.frames is None:
            raise MusisepError(f"method={self.method!r} gives no tones")
        return self.frames

    def __repr__(self) -> str:
        seconds = self.stems.shape[1] / self.sr
        stems = f"{len(self.stems)} stems{', the last an accompaniment' * self.accompaniment}"
        return f"<Separation: {stems}, {seconds:.1f} s at {self.sr} Hz, method={self.method!r}>"

    def _repr_html_(self) -> str:
        from .display._html import separation_html  # only Jupyter needs Matplotlib

        return separation_html(self.stems, self.grid, self.method)


def append_notes(whole: Separation, part: Separation, offset: float, start: float, end: float) -> None:
    """Give the `whole` those notes of a `part` at an `offset` that sound from its second `start` to `end`."""
    whole._notes.extend(notes.placed(offset, start, end) for notes in part._notes)  # noqa: SLF001


def separate(
    y: ArrayLike | Mixture,
    sr: int,
    n_instruments: int | str | None = None,
    *,
    method: str | None = None,
    dictionary: Dictionary | None = None,
    notes: "pd.DataFrame | None" = None,
    tones_per_instrument: int = 1,
    seed: int = 0,
    hop: int | None = None,
    preset: str | None = None,
    progress: bool = True,
    **options: Any,
) -> Separation:
    """Separate the instruments of a recording: blindly, or with its `notes`.

    Parameters
    ----------
    y, sr
        The samples, (samples,) or (samples, channels), and their rate, from 8 to 192 kHz.
    n_instruments
        N_ins, an accompaniment included; 2 by default, or as many as the `dictionary` holds.
        With "auto", the tracked method finds one to four.
    method
        "tracked" (the default), "paper", or the baselines "shifted-nmf" and "harmonic-structure".
        A `dictionary` or `preset` brings its own default.
    dictionary
        Use this one, without training. The stems keep its order; otherwise the highest comes first,
        and an accompaniment last.
    notes
        A table with the columns start and end (s), instrument (from 0, for up to eight) and pitch (MIDI
        number); others are ignored. The stems keep the order of the instruments. Exact pitches and edges
        are found from the recording. An instrument whose notes overlap plays chords.
    tones_per_instrument
        N_spr. Above 1, or with more than four instruments, "paper" runs for "tracked", with a warning.
    seed
        The first seed, for methods that draw random numbers.
    hop
        The distance between frames in samples at 48 kHz; 1024 by default.
    preset
        "paper" sets the paper's own hop of 256 and 100,000 steps.
    progress
        Show a bar, in Jupyter or a terminal.
    """
    if not isinstance(dictionary, Dictionary | None):
        raise MusisepError("dictionary must be a Dictionary; Dictionary.load reads one from a file")
    mixture = y if isinstance(y, Mixture) else Mixture(y, sr)
    settings = Settings.resolve(
        n_instruments,
        method=method,
        dictionary=dictionary,
        notes=None if notes is None else _checked_notes(notes, mixture, n_instruments, dictionary),
        tones_per_instrument=tones_per_instrument,
        seed=seed,
        hop=hop,
        preset=preset,
        **options,
    )
    check_separation(mixture.signal.shape, mixture.sr, settings, mixture.name)
    fit = METHODS[settings.method].fit(mixture, settings, progress, **settings.options)

    grid = mixture.grid(settings.hop)
    recipe = Recipe(fit.models, fit.mask, fit.n_iterations, fit.known)
    n_stems = fit.tones.pitch.shape[1] if fit.tones else settings.n_instruments
    stems = make_stems(mixture.signal, fit.grid or grid, recipe, n_stems, progress)
    if fit.complete:
        mixture.complete(stems)
    mixture.restore(stems)
    tones = fit.tones and replace(fit.tones, amplitude=fit.tones.amplitude * np.float32(mixture.gain))
    played = [fit.notes.louder(mixture.gain)] if fit.notes else []
    return Separation(
        stems, settings.method, fit.dictionary, fit.seed, fit.loss, grid, tones, fit.accompaniment, played
    )


def _checked_notes(table: Any, mixture: Mixture, n: int | str | None, dictionary: Dictionary | None) -> Notes:
    from .notes.table import from_table

    if n is None or (isinstance(n, str) and n == "auto"):
        number = dictionary.n_instruments if dictionary else None
    else:
        number = check_integer("n_instruments, with notes,", n, 1, MAX_INSTRUMENTS)
    return from_table(table, len(mixture.mono) / mixture.sr, number)


def _spell_out_options(function: Any) -> None:
    """Put what the methods declare in the place of ``**options``, for `help` and for Jupyter's completion."""
    signature = inspect.signature(function)
    *common, _ = signature.parameters.values()
    own = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in OPTIONS]
    function.__signature__ = signature.replace(parameters=common + own)
    lines = [f"{name}\n    {option.help} (default: {defaults_of(name)})" for name, option in OPTIONS.items()]
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", *lines])


_spell_out_options(separate)
