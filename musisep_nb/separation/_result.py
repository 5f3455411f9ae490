"""The result of a separation, and the ways to look at it and to keep it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._support.errors import FORMATS, MusisepError, check_choice
from .._support.files import PathLike, all_or_nothing, as_path
from .._support.mixture import Mixture
from .._support.names import Names, audio_paths, numbered
from .._support.parallel import blocks

if TYPE_CHECKING:
    from pandas import DataFrame

    from ..dictionary import Dictionary
    from ..display.editor import Editor
    from ..learning import Training
    from ..paper import Run
    from ..pursuit import Pursuit
    from ..spectrograms import Grid
    from ..tones import Tones
    from ..tracking.cleaning import Finding
    from ..tracking.confidence import Confidence
    from ..tracking.confidence.words import Passage
    from ..tracking.notes import Notes
    from ..tracking.scores import Alignment
    from .plan import Plan

_MULTIPITCH_HZ = 20, 5000  # what mir_eval takes


@dataclass(frozen=True, eq=False, repr=False)
class Separation:
    """What `separate` found. In Jupyter it shows as players over a picture.

    Parameters
    ----------
    stems : array of float32, shape (instruments, samples) or (instruments, samples, channels)
        The separated instruments, at the input's rate and level.
    method : str
        The method that ran.
    dictionary : Dictionary or None
        What it learned or was given, in the order of the stems. The two baselines have none.
    seed : int
        That of the run which was chosen.
    loss : float
        The loss of that run. It compares runs of one method and one loss on one recording.
    grid : Grid
        The times of the frames, and the frequencies of the STFT's bins.
    frames : Tones or None
        The tones of each frame. The two baselines have none.
    accompaniment : bool
        Whether the last stem is a piano, guitar or harp that was modelled as one.
    noise : array or None
        With ``noise="apart"``: the hum, applause, talk and distortion that the stems lack.
    title : str
        The recording's name, if `data.course.named` gave it one. It stands above the players,
        begins the names of the files that they save, and is the title tag of those that `save`
        writes.

    Examples
    --------
    >>> import musisep_nb as ms
    >>> duet = ms.load_example("recorder-violin")
    >>> y, sr = duet.mixture[: 5 * duet.sr], duet.sr
    >>> result = ms.separate(y, sr, names=["recorder", "violin"])
    >>> list(result.tones.columns)
    ['time', 'instrument', 'hertz', 'amplitude', 'inharmonicity']
    >>> [path.name for path in result.save("duet", format="flac", minus_one=True)]
    ['recorder.flac', 'violin.flac', 'without_recorder.flac', 'without_violin.flac']
    >>> result.save_midi("duet/notes.mid")

    A run of the paper's method can be opened:

    >>> result = ms.separate(y, sr, method=ms.paper.Paper(n_steps=1000, n_seeds=3))
    >>> result.spectrogram.shape[0], result.training.dictionary == result.dictionary
    (1024, True)
    >>> result.loss == min(result.losses.values()) == result.losses[result.seed]
    True
    >>> result.pursuit(100).steps[0].accepted
    True
    """

    stems: np.ndarray
    method: str
    dictionary: Dictionary | None
    seed: int
    loss: float
    grid: Grid
    frames: Tones | None
    accompaniment: bool = False
    noise: np.ndarray | None = None
    title: str = field(default="", kw_only=True)
    _findings: tuple[Finding, ...] = ()
    _confidence: Confidence | None = None
    _notes: Notes | None = None  # as the method gave them
    _request: Plan | None = None  # what was asked for
    _run: Run | None = None  # of the paper's method

    @property
    def sr(self) -> int:
        """The sample rate in hertz."""
        return self.grid.sr

    @property
    def names(self) -> Names:
        """The names of the stems: those given or in the score, or instrument_1 and so on."""
        return (
            self._request.stem_names(len(self.stems))
            if self._request
            else numbered(len(self.stems))
        )

    @property
    def spectrogram(self) -> np.ndarray | None:
        """The paper's U, (1024, frames), at the level of `paper.normalize`; otherwise None."""
        return self._run.spectrogram if self._run else None

    @property
    def training(self) -> Training | None:
        """How the paper's method learned the chosen `dictionary`. None if it learned none."""
        return self._run.training if self._run else None

    @property
    def losses(self) -> dict[int, float] | None:
        """The loss of every seed that the paper's method tried, by seed. None for other methods."""
        return self._run.losses if self._run else None

    def pursuit(self, frame: int) -> Pursuit:
        """Replay the pursuit of one frame, step by step, with the constants of this run.

        This is the readable pursuit, where the run took its compiled twin. The two optimise
        differently, so in a close case they may end with other tones.

        Parameters
        ----------
        frame : int
            The index of a column of `spectrogram`. ``result.grid.times`` tells when each is.

        Returns
        -------
        Pursuit
            An atom's index is its stem, and its shift the position of its fundamental on the
            logarithmic axis. Of a mel spectrogram, every third bin is taken.
        """
        if not self._run:
            raise MusisepError(f"only method='paper' has a pursuit to replay, not {self.method!r}")
        return self._run.replay(frame)

    @property
    def alignment(self) -> Alignment | None:
        """Where a score was found: its transposition, bars, start and end, and if it matches."""
        return self._request.alignment if self._request else None

    @property
    def confidence(self) -> float | None:
        """How sure "tracked" is of good stems, from 0 to 1. Below 0.5 they are doubtful."""
        return self._confidence.value if self._confidence else None

    @property
    def doubtful_passages(self) -> list[Passage]:
        """The start and end in seconds, and the confidence, of each stretch with doubtful notes."""
        if not self._notes or self._notes.confidence is None:
            return []
        from ..tracking.confidence.words import doubtful_passages

        return doubtful_passages(self._notes, self._notes.confidence)

    @property
    def verdict(self) -> str | None:
        """The `confidence` and the `doubtful_passages` in words, with what to try next."""
        return "\n".join(verdict_of(self, command=False)) or None

    @property
    def tones(self) -> DataFrame:
        """A row for each tone and frame: time (s), instrument, hertz, amplitude, inharmonicity."""
        from pandas import DataFrame

        tones = self._frames()
        found = np.nonzero(tones.amplitude)
        frame, instrument, _ = found
        return DataFrame(
            {
                "time": self.grid.times(len(tones.loss))[frame],
                "instrument": instrument,
                "hertz": tones.hertz[found].astype(float),
                "amplitude": tones.amplitude[found].astype(float),
                "inharmonicity": tones.inharmonicity[found].astype(float),
            }
        )

    @property
    def notes(self) -> DataFrame:
        """A row for each note: start and end (s), instrument, pitch (MIDI), loudness (dBFS), hertz.

        The default method adds a confidence. It made the stems from these notes, and takes them
        back as the argument `notes`.
        """
        from ..tracking.notes.table import to_table

        return to_table(self._written_notes())

    def multipitch(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """List the fundamentals of each frame, as `mir_eval.multipitch` takes them.

        Returns
        -------
        times : array of shape (frames,)
            In seconds.
        fundamentals : list of arrays
            In hertz. Those outside 20 Hz to 5 kHz are left out, since mir_eval refuses them.
        """
        hertz = self._frames().hertz.astype(float)
        low, high = _MULTIPITCH_HZ
        fundamentals = [frame[(frame >= low) & (frame <= high)] for frame in hertz]
        return self.grid.times(len(hertz)), fundamentals

    def edit(self) -> Editor:
        """Open an editor in Jupyter, to correct the notes with the mouse and hear the new stems.

        Returns
        -------
        Editor
            Its `result` is the corrected separation. This one stays as it is. The corrections are
            kept, and the next editor of this result, or of an equal one, opens with them.
        """
        from ..display.editor import Editor
        from ..tracking.confidence import DOUBTFUL

        if not self._request or self.method != "tracked":
            raise MusisepError(
                f"method={self.method!r} makes no stems from notes; edit a result of the default "
                "method"
            )
        return Editor(self, self._corrected, DOUBTFUL)

    def _corrected(self, table: DataFrame) -> Separation:
        """Separate again, with the notes of this `table`."""
        from ..tracking.notes import Notes
        from . import run_method

        assert self._request
        if table.empty:
            raise MusisepError("there are no notes left to make stems from; undo, or add one")
        table = table.sort_values(["start", "instrument", "pitch"])
        columns = {name: table[name].to_numpy() for name in ("start", "end", "instrument", "pitch")}
        notes = Notes(len(self.stems), **columns, settled=np.ones(len(table), bool))
        plan = self._request
        if plan.notes:
            has_others = plan.notes.has_others and len(self.stems) - 1 not in notes.instrument
            notes = replace(notes, has_others=has_others, struck=plan.notes.struck)
        else:  # what a blind run learned is a good start, and says whether there is a piano
            plan = replace(plan, dictionary=self.dictionary)
        # The stems and the noise sum to the recording, so that need not be kept.
        y = self.stems.sum(axis=0) + (0 if self.noise is None else self.noise)
        return run_method(Mixture(y, self.sr, self.title), plan.with_notes(notes), progress=False)

    def save(
        self,
        folder: PathLike,
        *,
        format: str = "wav",
        minus_one: bool = False,
        overwrite: bool = False,
    ) -> list[Path]:
        """Write a file for each stem, under its name, as the command does.

        Parameters
        ----------
        folder : str or Path
            It is made if need be. No file appears until all are complete.
        format : {"wav", "flac", "mp3"}
            Only WAV keeps a level above full scale.
        minus_one : bool
            Also write, for each player, everything but that player.
        overwrite : bool
            Whether files that exist may be replaced.

        Returns
        -------
        list of Path
            The files.
        """
        from ..data.audio import encoding

        check_choice("format", format, FORMATS)
        n_stems, n_samples, *channels = self.stems.shape
        if minus_one and n_stems == 1:
            raise MusisepError("minus_one needs at least two instruments")
        paths = audio_paths(as_path(folder), self.names, format, minus_one, self.noise is not None)
        shape = encoding.Shape(n_samples, math.prod(channels), self.sr)
        encoding.check_encodable(shape, paths, "each stem")
        tags = {"title": self.title} if self.title else {}
        with all_or_nothing(paths, overwrite=overwrite) as temporaries:
            encoding.write_stems(
                in_stretches(self), shape, temporaries, tags, n_stems if minus_one else 0
            )
        encoding.mention_others(paths, encoding.STEM_NAME)
        return paths

    def save_midi(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the `notes` as MIDI that follows the beat, with a track for each stem.

        Parameters
        ----------
        path : str or Path
            The file.
        overwrite : bool
            Whether a file that exists may be replaced.
        """
        from ._midi import save_midi

        save_midi(self, self._written_notes(), path, overwrite)

    def _written_notes(self) -> Notes:
        """Give the method's notes, or cut its tones into notes, at the user's pitch standard."""
        from ..tracking.notes.cutting import notes_of

        notes = self._notes or notes_of(self._frames(), self.grid.step / self.sr)
        return self._request.as_written(notes) if self._request else notes

    def _frames(self) -> Tones:
        """Give the `frames`, or say that this method has none."""
        if self.frames is None:
            raise MusisepError(f"method={self.method!r} gives no tones")
        return self.frames

    def __repr__(self) -> str:
        stems = f"{len(self.stems)} stems"
        if self.accompaniment:
            stems += ", the last an accompaniment"
        seconds = self.stems.shape[1] / self.sr
        of = f" of {self.title}" if self.title else ""
        return f"<Separation{of}: {stems}, {seconds:.1f} s at {self.sr} Hz, method={self.method!r}>"

    def _repr_html_(self) -> str:
        from ..display.html import separation_html  # only Jupyter needs Matplotlib

        return separation_html(
            self.stems, self.grid, self.method, self.names, self.noise, self.verdict, self.title
        )


def tracks_of(result: Separation, samples: slice = slice(None)) -> np.ndarray:
    """Give some `samples` of the stems, and of the noise as one more track if it was kept apart."""
    if result.noise is None:
        return result.stems[:, samples]
    return np.concatenate([result.stems[:, samples], result.noise[None, samples]])


def in_stretches(result: Separation) -> Iterator[np.ndarray]:
    """Yield all tracks stretch by stretch, which needs no second copy of the whole."""
    return (tracks_of(result, samples) for samples in blocks(result.stems.shape[1], 2**18))


def verdict_of(result: Separation, *, command: bool) -> list[str]:
    """Put the confidence into sentences, which name the `command`'s flags or else arguments."""
    confidence, plan = result._confidence, result._request  # noqa: SLF001
    if not confidence:
        return []
    from ..tracking.confidence.words import verdict

    given = bool(plan and plan.notes)
    return verdict(confidence, result.doubtful_passages, given=given, command=command)


def warn_of_misfit(result: Separation, label: str) -> None:
    """Warn if a dictionary, notes or a score that the user gave do not describe the recording."""
    confidence, plan = result._confidence, result._request  # noqa: SLF001
    if confidence and plan:
        from ..tracking.confidence.words import warn_of_others, warn_of_strangers

        if plan.dictionary:
            warn_of_strangers(confidence, result.names, label)
        if plan.notes:
            warn_of_others(confidence, label, len(result.stems), bool(plan.score))
