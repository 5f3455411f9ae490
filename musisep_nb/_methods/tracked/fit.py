"""From a mixture to `tracking`, and from what that finds to the models of the stems."""

import warnings

import numpy as np

from ..._support.errors import MusisepError, MusisepWarning
from ..._support.parallel import one_blas_thread, progress_bar
from ...dictionary import Dictionary, reordered
from ...tones import Tones, highest_first, linear_models, selected
from ...tracking import report
from ...tracking.census import Census, has_accompaniment
from ...tracking.ensemble import Task, accompanied, unaccompanied
from ...tracking.mask import shares
from ...tracking.phases import steady_parts
from ...tracking.spectrum import Spectrum, analyse
from ...tracking.tuning import CENSUS
from ..interface import Fit
from ..mixture import Mixture
from ..settings import Settings


def _decide(asked: bool | str, dictionary: Dictionary | None, spectrum: Spectrum) -> bool:
    """Whether there is an accompaniment."""
    if not dictionary:
        return has_accompaniment(spectrum) if asked == "auto" else bool(asked)
    known = dictionary.keys is not None
    if asked not in ("auto", known):
        raise MusisepError(f"accompaniment is {asked}, but the dictionary holds {'one' if known else 'none'}")
    return known


def _check_number(census: Census, has_keys: bool, n: int, name: str) -> None:
    """Warn if the `census` is clearly against `n` instruments."""
    fewest, likely, most = (census.count(f) + has_keys for f in (CENSUS.margin, 1, 1 / CENSUS.margin))
    if not fewest <= n <= most:
        warnings.warn(
            f"{name} sounds like {likely} instrument{'s' * (likely > 1)}, not {n}; "
            'n_instruments="auto" (-n auto) takes the number from the recording',
            MusisepWarning,
            stacklevel=4,
        )


def _order(tones: Tones, n_melodies: int, given: bool) -> np.ndarray:
    """The melodies, highest first unless they were `given`."""
    return np.arange(n_melodies) if given else highest_first(selected(tones, instruments=slice(n_melodies)))


def fit(
    mixture: Mixture,
    settings: Settings,
    progress: bool,
    *,
    accompaniment: bool | str,
    without: tuple[str, ...],
) -> Fit:
    grid, given = mixture.grid(settings.hop), settings.dictionary
    # BLAS rounds differently on two threads, and is slower there with matrices this small.
    with one_blas_thread(), progress_bar("Tracking" if progress else None, 1) as bar:
        spectrum = analyse(mixture.mono, grid, settings.hop)
        has_keys = _decide(accompaniment, given, spectrum)
        voices, keyboard = report.from_dictionary(given, spectrum) if given else (None, None)
        n_melodies = settings.n_instruments - has_keys
        asked = None if settings.counts else n_melodies
        task = Task(asked, voices, keyboard, frozenset(without), lambda done: bar.update(0.99 * done))
        ensemble = (accompanied if has_keys else unaccompanied)(spectrum, task)
        tones = report.to_tones(spectrum, ensemble)
    if ensemble.census and settings.counts:
        n_melodies = ensemble.census.count()
    elif ensemble.census:
        name = "the recording" if mixture.name == "y" else mixture.name
        _check_number(ensemble.census, has_keys, settings.n_instruments, name)

    order = _order(tones, n_melodies, bool(given))
    if has_keys:
        order = np.append(order, tones.pitch.shape[1] - 1)
    tones = selected(tones, instruments=order)
    sharing = "sharing" not in without
    known = None
    if sharing and n_melodies > 1 and not has_keys and "phase" not in without:
        with one_blas_thread():
            known = steady_parts(spectrum, ensemble, order, mixture.signal, grid)
    return Fit(
        models=shares(ensemble, order, grid) if sharing else linear_models(tones, grid),
        loss=float(tones.loss.mean()),
        seed=settings.seed,
        dictionary=given or reordered(report.to_dictionary(spectrum, ensemble), order),
        tones=tones,
        known=known,
        complete=sharing,
        accompaniment=has_keys,
    )
