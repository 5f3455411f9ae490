"""Section 4: the dictionary of harmonics, and its file.

The notebook ``04_dictionary_learning`` teaches it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from ._support.errors import MusisepError
from ._support.files import PathLike, as_path, atomic
from ._support.ranges import MAX_HARMONICS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Dictionary"]

_FORMAT = "musisep-nb dictionary"
_VERSION = 2  # adds `keys` and `pitch_standard` to version 1

# What the method "tracked" keeps beside the paper's D.
_AXES_BY_PITCH = {"by_pitch": 3, "ranges": 2, "inharmonicity": 2}
KEYS_BIN_HZ = 7.8125
_KEYS_SHAPE = 2, 73  # timbres, and keys
_LOWEST_STANDARD, _HIGHEST_STANDARD = 220, 880


@dataclass(frozen=True, eq=False, repr=False)
class Dictionary:
    """What was learned about the instruments. In Jupyter it shows as bars.

    The paper's method needs only `harmonics`. The other arrays come from ``method="tracked"``,
    whose pitches are spaced evenly from the first to the last bin of the logarithmic axis. All
    arrays hold values from 0 to 1, and cannot be changed.

    Parameters
    ----------
    harmonics : array of shape (harmonics, instruments)
        The paper's D: the relative amplitude of each of up to 64 harmonics.
    by_pitch : array of shape (harmonics, instruments, pitches), optional
        The relative amplitudes at each pitch.
    ranges : array of shape (instruments, pitches), optional
        How usual each pitch is for an instrument.
    inharmonicity : array of shape (instruments, pitches), optional
        Its b at each pitch.
    keys : array of shape (2, 73, bins), optional
        If the last instrument is an accompaniment: two spectra for each of the MIDI keys 28 to
        100, in bins of 7.8125 Hz.
    pitch_standard : float, optional
        With `keys`, the frequency of key 69 in hertz.

    Examples
    --------
    >>> from musisep_nb import Dictionary
    >>> flute_and_clarinet = Dictionary([[1, 1], [0.3, 0], [0.1, 0.6]])
    >>> flute_and_clarinet
    <Dictionary: 2 instruments, 3 harmonics>
    >>> flute_and_clarinet.save("winds.npz")
    >>> Dictionary.load("winds.npz") == flute_and_clarinet
    True
    """

    harmonics: np.ndarray
    by_pitch: np.ndarray | None = None
    ranges: np.ndarray | None = None
    inharmonicity: np.ndarray | None = None
    keys: np.ndarray | None = None
    pitch_standard: float | None = None

    def __post_init__(self) -> None:
        if len(self._freeze("harmonics", 2)) > MAX_HARMONICS:
            raise MusisepError(
                f"harmonics must have at most {MAX_HARMONICS} rows, one per harmonic"
            )
        if any(getattr(self, name) is not None for name in _AXES_BY_PITCH):
            self._check_by_pitch()
        if self.keys is not None or self.pitch_standard is not None:
            self._check_accompaniment()

    def _freeze(self, name: str, n_axes: int) -> np.ndarray:
        """Check the field `name`, replace it by a copy that cannot be changed, and return that."""
        try:
            array = np.array(getattr(self, name), dtype=float)
        except (TypeError, ValueError):
            raise MusisepError(f"{name} must be an array of numbers") from None
        if array.ndim != n_axes or not array.size or not np.all((array >= 0) & (array <= 1)):
            raise MusisepError(f"{name} must be an array with {n_axes} axes and values from 0 to 1")
        array.flags.writeable = False
        object.__setattr__(self, name, array)
        return array

    def _check_by_pitch(self) -> None:
        """Check the three arrays that depend on the pitch, which come together or not at all."""
        by_pitch, ranges, b = (self._freeze(*each).shape for each in _AXES_BY_PITCH.items())
        if by_pitch[:2] != self.harmonics.shape or not by_pitch[1:] == ranges == b:
            raise MusisepError(
                f"harmonics, {', '.join(_AXES_BY_PITCH)} do not agree in their shapes"
            )

    def _check_accompaniment(self) -> None:
        """Check `keys` and `pitch_standard`, which come together or not at all."""
        if self._freeze("keys", 3).shape[:2] != _KEYS_SHAPE or self.by_pitch is None:
            n_timbres, n_keys = _KEYS_SHAPE
            raise MusisepError(
                f"keys must have the shape ({n_timbres}, {n_keys}, bins), and needs by_pitch"
            )
        standard = np.asarray(self.pitch_standard)
        is_number = standard.ndim == 0 and standard.dtype.kind in "iuf"
        if not is_number or not _LOWEST_STANDARD <= standard <= _HIGHEST_STANDARD:
            raise MusisepError(
                f"pitch_standard must be a number from {_LOWEST_STANDARD} to {_HIGHEST_STANDARD} Hz"
            )
        object.__setattr__(self, "pitch_standard", float(standard))

    @property
    def n_instruments(self) -> int:
        """N_ins, the number of instruments."""
        return self.harmonics.shape[1]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the dictionary as a NumPy archive, with a version and without pickle.

        Parameters
        ----------
        path : str or Path
            The file. No suffix is added.
        overwrite : bool
            Whether a file that exists may be replaced.
        """
        version = 1 if self.keys is None else _VERSION  # every release reads version 1
        arrays: dict[str, Any] = {
            name: array for name, array in vars(self).items() if array is not None
        }
        with atomic(path, overwrite=overwrite) as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, format=_FORMAT, version=version, **arrays)

    @classmethod
    def load(cls, path: PathLike) -> Dictionary:
        """Read a dictionary that `save` wrote, in this release or an earlier one.

        Parameters
        ----------
        path : str or Path
            The file.

        Returns
        -------
        Dictionary
            Equal to the one that was saved.
        """
        try:
            with as_path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                if "format" not in archive or str(archive["format"]) != _FORMAT:
                    raise MusisepError("not a dictionary of musisep-nb")
                if (version := int(archive["version"])) > _VERSION:
                    raise MusisepError(
                        f"a dictionary of the newer format {version}; upgrade musisep-nb"
                    )
                names = (field.name for field in fields(cls))
                return cls(**{name: archive[name] for name in names if name in archive})
        except MusisepError as error:
            raise MusisepError(f"{path}: {error}") from None
        except Exception as error:  # zipfile, zlib and NumPy each have their own errors for damage
            cause = getattr(error, "strerror", None) or "damaged, or not a dictionary file"
            raise MusisepError(f"{path}: {cause}") from None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Dictionary):
            return NotImplemented
        return all(np.array_equal(own, getattr(other, name)) for name, own in vars(self).items())

    def __repr__(self) -> str:
        facts = [f"{self.n_instruments} instruments", f"{len(self.harmonics)} harmonics"]
        if self.by_pitch is not None:
            facts.append("by pitch")
        if self.keys is not None:
            facts.append("with an accompaniment")
        return f"<Dictionary: {', '.join(facts)}>"

    def plot(self, names: Sequence[str] | None = None) -> Figure:
        """Draw the `harmonics` as bars.

        Parameters
        ----------
        names : list of str, optional
            The instruments, for the legend. By default they are numbered from 1.

        Returns
        -------
        matplotlib.figure.Figure
            With a colour for each instrument.
        """
        from ._support.pictures import dictionary_figure

        return dictionary_figure(self.harmonics, names)

    def _repr_html_(self) -> str:
        from ._support.style import image_html, picture

        return image_html(picture(self.plot()))
