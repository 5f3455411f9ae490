"""The front door: `separate` checks its arguments, runs a method, and returns a `Separation`.

The notebooks ``00_start`` and ``05_separation`` teach it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .._support.files import PathLike
from .._support.mixture import Mixture
from ..dictionary import Dictionary
from ..paper import Paper
from ._result import Separation, warn_of_misfit
from ._running import run_method, warn_of
from .plan import make_plan

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["Separation", "separate"]


def separate(
    y: ArrayLike | Mixture,
    sr: int,
    n_instruments: int | str | None = None,
    *,
    method: str | Paper | None = None,
    dictionary: Dictionary | None = None,
    notes: DataFrame | PathLike | None = None,
    score: PathLike | None = None,
    names: Sequence[str] | None = None,
    pitch_standard: float | None = None,
    noise: str | None = None,
    seed: int = 0,
    hop: int | None = None,
    progress: bool = True,
    accompaniment: bool | str | None = None,
    without: Sequence[str] | None = None,
    preset: str | None = None,
    tones_per_instrument: int | None = None,
    n_seeds: int | None = None,
    n_steps: int | None = None,
    spectrogram: str | None = None,
    mask: bool | None = None,
    n_iterations: int | None = None,
) -> Separation:
    """Separate the instruments of a recording: blindly, or with its notes or its score.

    Parameters
    ----------
    y : array of shape (samples,) or (samples, channels)
        The recording, at any level, and from 0.25 s to an hour long.
    sr : int
        Its rate in hertz, from 8,000 to 192,000.
    n_instruments : int or "auto", optional
        N_ins, an accompaniment included. By default it is 2, or as many as `dictionary`, `notes`,
        `score` or `names` hold. With "auto", the method "tracked" finds one to four.
    method : str or Paper, optional
        "tracked" is our own, and the default. "paper" is that of Schulze and King, and a
        `paper.Paper` is the same with constants of your choice. "shifted-nmf" and
        "harmonic-structure" are the two that the paper compares itself with. A `dictionary`
        brings the method that learned it, and `preset` brings "paper".
    dictionary : Dictionary, optional
        Use this one, and learn none. The stems keep its order. Otherwise the highest instrument
        comes first, and an accompaniment last.
    notes : DataFrame or path, optional
        A table or a CSV file with the columns start and end (in seconds), instrument (a number
        from 0, or a name; up to eight) and pitch (a MIDI number, or a name such as "C#4"). The
        stems keep the order of the instruments. Exact pitches and edges are found from the
        recording, and notes that overlap are chords. For "tracked" only.
    score : path, optional
        A MIDI or MusicXML file. There is a stem for each part, in its order and under its name.
        With one more in `n_instruments`, the last stem is everything else. For "tracked" only.
    names : list of str, optional
        One for each stem, in their order, for its file, its player and its MIDI track.
    pitch_standard : float, optional
        The A in hertz from which notes are numbered, given and found ones alike. It is 440 by
        default, and may lie from 370 to 523.
    noise : {"share", "apart", "ignore"}, optional
        What becomes of hum, applause, talk and clipping. With "share", the default of "tracked",
        they are kept from the analysis, and each stem gets an equal part. With "apart" they go to
        `Separation.noise`. With "ignore", the default of the other methods, all is taken for music.
    seed : int
        The first seed, for the methods that draw random numbers: "paper" and "shifted-nmf".
    hop : int, optional
        The distance between frames, in samples at 48 kHz. It is 1024 by default.
    progress : bool
        Show a bar, in Jupyter or a terminal.
    accompaniment : bool or "auto", optional
        For "tracked": whether one of the instruments is a piano, guitar or harp. Its stem comes
        last. By default this is found from the recording.
    without : list of str, optional
        For "tracked": which of `tracking.INGREDIENTS` to leave out, to see what they are for.
    preset : "paper", optional
        Sets the paper's own hop of 256 and its 100,000 steps.
    tones_per_instrument : int, optional
        N_spr, 1 by default. Above 1, or with more than four instruments, "paper" runs in the
        place of "tracked", with a warning.
    n_seeds : int, optional
        How many seeds to try; the lowest loss wins. It is 10 for "paper" and 3 for "shifted-nmf".
    n_steps, spectrogram, mask, n_iterations : int, str, bool and int, optional
        For "paper": the constants of these names in `paper.Paper`. Like `hop`, `n_seeds` and
        `tones_per_instrument`, they override those of a `Paper` that is passed as `method`.

    Returns
    -------
    Separation
        The stems, and all that was found on the way to them.

    See Also
    --------
    musisep_nb.paper.Paper : Every constant of the paper's method.
    musisep_nb.bss_eval : Scores the stems against the true ones.

    Examples
    --------
    >>> import musisep_nb as ms
    >>> duet = ms.load_example("frere-jacques-viola")
    >>> result = ms.separate(duet.mixture, duet.sr, n_instruments=2)
    >>> result.method, result.stems.shape == duet.stems.shape
    ('tracked', True)
    >>> bool(ms.bss_eval(duet.stems, result.stems).sdr.min() > 10)
    True

    Stems from notes, here the result's own with the two players exchanged:

    >>> table = result.notes.assign(instrument=1 - result.notes.instrument)
    >>> again = ms.separate(duet.mixture, duet.sr, notes=table)
    >>> ms.bss_eval(duet.stems, again.stems).permutation
    array([1, 0])

    What was learned serves for another recording:

    >>> other = ms.load_example("frere-jacques-violin")
    >>> ms.separate(other.mixture, other.sr, dictionary=result.dictionary).dictionary
    <Dictionary: 2 instruments, 24 harmonics, by pitch>
    """
    plan = make_plan(
        n_instruments,
        method=method,
        dictionary=dictionary,
        notes=notes,
        score=score,
        names=names,
        pitch_standard=pitch_standard,
        noise=noise,
        seed=seed,
        hop=hop,
        accompaniment=accompaniment,
        without=without,
        preset=preset,
        tones_per_instrument=tones_per_instrument,
        n_seeds=n_seeds,
        n_steps=n_steps,
        spectrogram=spectrogram,
        mask=mask,
        n_iterations=n_iterations,
    )
    mixture = y if isinstance(y, Mixture) else Mixture(y, sr)
    plan = plan.for_recording(
        lambda start, stop: mixture.signal[start:stop], len(mixture.mono), mixture.sr, mixture.label
    )
    result = run_method(mixture, plan, progress)
    warn_of(result._findings, mixture.label, len(mixture.mono) / mixture.sr)  # noqa: SLF001
    warn_of_misfit(result, mixture.label)
    return result
