"""One separation with its scores, and many of them through joblib and the store."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import joblib
import numpy as np

from ..._methods.mixture import Mixture
from ..._methods.settings import Settings
from ..._support.errors import MusisepError
from ..._support.progress import tqdm
from ...data.recording import Recording
from ...metrics import bss_eval
from ...separation import Separation, separate
from . import perceptual, provenance
from .cluster import backend
from .store import Store

BSS = ["SDR", "SIR", "SAR"]
_N_MIXTURES_KEPT = 3
_mixtures: dict[str, Mixture] = {}  # by their audio, the latest last
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Job:
    """One call of `separate`. `audio` is the `audio_digest` of the `recording`."""

    recording: Recording
    audio: str
    settings: Settings
    peass: bool = False

    def software(self) -> dict[str, str]:
        """The code and the libraries that this job would run."""
        software = provenance.software(*provenance.modules_of(self.settings.method))
        if self.peass:
            software["python-peass"] = str(perceptual.peass_version())
            software["peass code"] = provenance.code_digest(perceptual.__name__)
        return software

    def describe(self) -> dict[str, Any]:
        """What the store knows the result by. The processor is not part of it: a cluster may have several."""
        dictionary = self.settings.dictionary
        settings = self.settings.arguments() | {"dictionary": dictionary and dictionary.harmonics.tolist()}
        return {"audio": self.audio, "settings": settings, "software": self.software()}

    def mixture(self) -> Mixture:
        """With its spectrogram, which the jobs of a process share."""
        recording = self.recording
        with _lock:
            known = _mixtures.pop(self.audio, None)
            _mixtures[self.audio] = known or Mixture(recording.mixture, recording.sr, recording.name)
            if len(_mixtures) > _N_MIXTURES_KEPT:
                del _mixtures[next(iter(_mixtures))]
            return _mixtures[self.audio]

    def separate(self) -> Separation:
        return separate(self.mixture(), self.recording.sr, progress=False, **self.settings.arguments())


def _work(job: Job, run: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """What a worker does. It gets the audio with the job and writes no file."""
    expected = run["software"]
    for name, version in job.software().items():
        if version != expected.get(name):
            raise MusisepError(
                f"a worker has another version of {'musisep-nb' if 'code' in name else name} "
                f"({version}, not {expected.get(name)}); install the same on all"
            )
    stems, found = np.asarray(job.recording.stems), job.separate()
    scores = bss_eval(stems, found.stems)
    result = {name: getattr(scores, name.lower()).tolist() for name in BSS}
    if job.peass:
        result |= perceptual.peass_scores(stems, found.stems[scores.permutation], found.sr)
    return run, result | {
        "seed": int(found.seed),
        "loss": float(found.loss),
        "dictionary": found.dictionary and found.dictionary.harmonics.tolist(),
        "processor": provenance.processor(),
    }


def execute(jobs: Sequence[Job], store: Store, scheduler: str | None = None) -> list[dict[str, Any]]:
    """The results of `jobs` in their order. Each is stored as it arrives, and none is computed twice."""
    runs = [job.describe() for job in jobs]
    # Audio inside the callable travels with its task. As an argument, joblib would scatter it to one
    # worker, whose death would lose it.
    tasks = [
        joblib.delayed(partial(_work, job, run))()
        for job, run in zip(jobs, runs, strict=True)
        if store.get(run) is None
    ]
    if tasks:
        with backend(scheduler):
            results = joblib.Parallel(return_as="generator_unordered", batch_size=1)(tasks)
            for run, result in tqdm(results, "Runs", len(tasks), leave=False, delay=1, disable=None):
                store.put(run, result)
    return [store.get(run) or {} for run in runs]
