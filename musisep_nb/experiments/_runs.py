"""Make the table of runs, which has a row for each instrument of each separation.

`separations`, `estimates` and `repeats` plan jobs, and `run_jobs` carries them out. `Job.rows` has
the table's columns. A run that failed has an ``error`` in place of its scores.
"""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import joblib
import numpy as np
import pandas as pd

from .._support.errors import MusisepError, check_integer
from .._support.mixture import Mixture
from .._support.parallel import n_threads, tqdm
from ..data.recording import Recording
from ..dictionary import Dictionary
from ..separation import Separation, separate
from ..separation.plan import MOST_TRACKED, make_plan
from . import _measures, _store
from ._views import listing

Recordings = dict[str, Recording]
"""Recordings by piece: the name that the paper's tables know one by, or else its own."""
Measure = Callable[[Recording, Separation], dict[str, list]]
"""A function that replaces the usual scores by other columns, with a value for each true stem."""

_SCORING = "experiments/_measures.py"
_AROUND_EVERY_METHOD = (
    "separation/__init__.py",
    "separation/plan.py",
    "separation/_running.py",
    "_support/mixture.py",
    "synthesis.py",
)
_ENTRIES = {
    "tracked": "tracking/entry.py",
    "paper": "paper.py",
    "shifted-nmf": "experiments/shifted_nmf.py",
    "harmonic-structure": "experiments/harmonic_structure.py",
}
_one_mixture_at_a_time = threading.Lock()  # or two threads would each make their own


def settings_of(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Check `arguments` of `separate`, and list all that they set or leave at its default."""
    plan = make_plan(**{name: value for name, value in arguments.items() if name != "progress"})
    common = {"method": plan.method, "hop": plan.hop, "seed": plan.seed, "noise": plan.noise}
    return common | dict(plan.options)


def modules_of(settings: Mapping[str, Any]) -> tuple[str, ...]:
    """Name the modules at which `separate` starts its work under these `settings`."""
    cleaning = () if settings["noise"] == "ignore" else ("tracking/cleaning/__init__.py",)
    return *_AROUND_EVERY_METHOD, _ENTRIES[settings["method"]], *cleaning


def digest_of_all_methods() -> str:
    """Compute one digest of the code of every method, and of the scoring."""
    return _store.code_digest(_SCORING, *modules_of(settings_of({})), *_ENTRIES.values())


def check_seeds(seeds: Any) -> list[int]:
    """Return `seeds` as a sorted list of different whole numbers."""
    if isinstance(seeds, str) or not isinstance(seeds, Sequence | np.ndarray) or not len(seeds):
        raise MusisepError(f"seeds must be a list such as [0, 1, 2], or a range, not {seeds!r}")
    return sorted({check_integer("each seed", seed, 0) for seed in seeds})


@dataclass(frozen=True)
class KeyedAudio:
    """A recording that equals any other with the same samples, so that a cache can know it."""

    digest: str
    recording: Recording = field(compare=False)


def _keyed(recordings: Recordings) -> dict[str, KeyedAudio]:
    """Key each of the `recordings` by the digest of its samples."""
    return {piece: KeyedAudio(_store.audio_digest(one), one) for piece, one in recordings.items()}


@lru_cache(maxsize=3)
def shared_mixture(audio: KeyedAudio) -> Mixture:
    """Prepare `audio` once for all jobs of a process, which then share its spectrograms."""
    return Mixture(audio.recording.mixture, audio.recording.sr, audio.recording.name)


@dataclass(frozen=True, eq=False)
class Job:
    """One separation and its scoring. The first three fields label its rows in the table."""

    method: str
    condition: str
    piece: str
    audio: KeyedAudio
    arguments: dict[str, Any]  # of `separate`, or of the `estimator`
    estimator: Callable[..., Any] | None = None  # makes the stems in place of `separate`
    settings: dict[str, Any] = field(default_factory=dict)  # `settings_of` the arguments
    modules: tuple[str, ...] = ()  # where our code for the stems begins
    measure: Measure | None = None
    peass: bool = False

    def software(self) -> dict[str, str]:
        """Name the versions of the code and of the libraries that this job would run."""
        found = {"code": _store.code_digest(_SCORING, *self.modules), **_store.versions()}
        if self.peass:
            found["python-peass"] = str(_measures.peass_version())
        return found

    def describe(self) -> dict[str, Any] | None:
        """Describe the run for the store. The processor is left out: a cluster may have several.

        Return None if a description would miss a change: in a user's function, in a file of notes,
        or in what a dictionary holds beside its harmonics.
        """
        dictionary = self.arguments.get("dictionary")
        if (
            self.estimator
            or self.measure
            or self._is_told_notes()
            or (dictionary and dictionary.by_pitch is not None)
        ):
            return None
        settings = self.settings | {
            "n_instruments": str(self.arguments["n_instruments"]),
            "dictionary": dictionary.harmonics.tolist() if dictionary else None,
        }
        return {"audio": self.audio.digest, "settings": settings, "software": self.software()}

    def separate(self) -> Separation:
        """Call `separate`, unless it would let another method take over."""
        method = self.settings["method"]
        if not can_follow(method, self.audio.recording) and not self._is_told_notes():
            raise MusisepError(
                f"{method} cannot follow {len(self.audio.recording.instruments)} instruments"
            )
        with _one_mixture_at_a_time:
            mixture = shared_mixture(self.audio)
        return separate(mixture, mixture.sr, **self.arguments)

    def run(self) -> dict[str, Any]:
        """Make and score the stems. Each measure of the result has a value for each stem."""
        recording = self.audio.recording
        if self.estimator:
            return _measures.score(recording, self.estimator(recording, **self.arguments))
        found = self.separate()
        if self.measure:
            scores = self.measure(recording, found)
        else:
            scores = _measures.score(recording, found.stems, self.peass)
        return scores | {
            "seed": int(found.seed),
            "loss": float(found.loss),
            "dictionary": found.dictionary.harmonics.tolist() if found.dictionary else None,
        }

    def rows(self, result: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Yield the table's row for each stem. The last two columns are never written."""
        recording = self.audio.recording
        measures = [key for key in result if key not in ("seed", "loss", "dictionary", "processor")]
        for stem, instrument in enumerate(recording.instruments):
            yield {
                "method": self.method,
                "condition": self.condition,
                "piece": self.piece,
                "recording": recording.name,
                "seed": result.get("seed", self.arguments.get("seed", np.nan)),
                "loss": result.get("loss", np.nan),
                "stem": stem,
                "instrument": instrument,
                **{name: result[name][stem] for name in measures},
                "rendered": recording.rendered,
                "job": self,
                "result": result,
            }

    def _is_told_notes(self) -> bool:
        """Tell whether `separate` gets notes or a score."""
        return any(self.arguments.get(name) is not None for name in ("notes", "score"))


def can_follow(method: str, recording: Recording) -> bool:
    """Tell whether `method` can separate as many instruments as `recording` has, blindly."""
    return method != "tracked" or len(recording.instruments) <= MOST_TRACKED


def separations(
    recordings: Recordings,
    arguments: Mapping[str, Any],
    *,
    name: str = "",
    condition: str = "",
    seeds: Sequence[int] | None = None,
    measure: Measure | None = None,
) -> list[Job]:
    """Plan to separate each recording with these `arguments`, as the method `name`.

    A method that draws random numbers is trained once with each of the `seeds`, if there are any.
    """
    settings = settings_of(arguments)
    draws = [{"seed": seed, "n_seeds": 1} for seed in seeds or () if "n_seeds" in settings]
    return [
        Job(
            name or settings["method"],
            condition,
            piece,
            audio,
            arguments={
                "n_instruments": len(audio.recording.instruments),
                "progress": False,
                **arguments,
                **draw,
            },
            settings=settings | draw,
            modules=modules_of(settings),
            measure=measure,
        )
        for piece, audio in _keyed(recordings).items()
        for draw in draws or [{}]
    ]


def estimates(
    recordings: Recordings,
    estimator: Callable[..., Any],
    *,
    name: str,
    condition: str = "",
    seeds: Sequence[int] | None = None,
    modules: tuple[str, ...] = (),
) -> list[Job]:
    """Plan to score ``estimator(recording)``, or with `seeds` ``estimator(recording, seed=)``."""
    return [
        Job(name, condition, piece, audio, draw, estimator, modules=modules)
        for piece, audio in _keyed(recordings).items()
        for draw in [{"seed": seed} for seed in seeds or ()] or [{}]
    ]


def repeats(
    runs: pd.DataFrame,
    condition: str | None = None,
    *,
    on: Recordings | None = None,
    peass: bool = False,
    **changes: Any,
) -> Iterator[Job]:
    """Plan `runs` again with the dictionaries that they learned, perhaps `on` other recordings."""
    audio = _keyed(on or {})
    for run in runs.query("stem == 0").itertuples():
        arguments = run.job.arguments | changes
        if learned := run.result["dictionary"]:
            arguments["dictionary"] = Dictionary(learned)
        yield replace(
            run.job,
            condition=condition or run.condition,
            piece=run.piece,
            audio=audio.get(run.piece, run.job.audio),
            arguments=arguments,
            settings=settings_of(arguments),
            peass=peass,
        )


def _work(
    index: int, job: Job, expected: dict[str, str], forgiving: bool
) -> tuple[int, dict[str, Any]]:
    """Run `job` on a worker whose software is as `expected`. It reads and writes no store."""
    for name, version in job.software().items():
        if version != expected.get(name):
            raise MusisepError(
                f"a worker has another version of {'musisep-nb' if name == 'code' else name} "
                f"({version}, not {expected.get(name)}); install the same on all"
            )
    try:
        result = job.run()
    except (Exception, SystemExit) as error:
        if not forgiving:
            raise
        cause = f"{type(error).__name__}: {error}".removeprefix("MusisepError: ").removesuffix(": ")
        result = {"error": [" ".join(cause.split())] * len(job.audio.recording.instruments)}
    return index, result | {"processor": _store.processor()}


@contextmanager
def _backend(scheduler: str | None) -> Iterator[None]:
    """Send joblib's work to the Dask `scheduler`, or else to threads: the kernels free the GIL."""
    if not scheduler:
        with joblib.parallel_config("threading", n_jobs=n_threads()):
            yield
        return
    try:
        import dask
        from distributed import Client

        client = Client(scheduler, timeout=10, set_as_default=False)
    except ImportError:
        raise MusisepError(
            'a scheduler needs Dask: in the project, pip install ".[dask]"'
        ) from None
    except (OSError, ValueError) as error:
        raise MusisepError(f"cannot reach the Dask scheduler {scheduler}: {error}") from None
    with client, dask.config.set({"distributed.admin.large-graph-warning-threshold": "2 GB"}):
        try:
            client.wait_for_workers(1, timeout=120)
        except TimeoutError:
            raise MusisepError(
                f"the Dask scheduler {scheduler} got no worker in two minutes"
            ) from None
        with joblib.parallel_config("dask", client=client, n_jobs=-1):
            yield


def _compute(
    jobs: dict[int, Job], scheduler: str | None, forgiving: bool
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield the index and the result of each of the `jobs`, as soon as it is finished."""
    tasks = []
    # Piece by piece, so that all its jobs run while its spectrograms are kept.
    for index, job in sorted(jobs.items(), key=lambda item: item[1].audio.digest):
        # Audio within the callable travels with its task. As an argument, joblib would scatter it
        # to one worker, whose death would lose it.
        task = partial(_work, index, job, job.software(), forgiving)
        if job.estimator and not scheduler:  # a user's function may not bear threads
            yield task()
        else:
            tasks.append(joblib.delayed(task)())
    if tasks:
        with _backend(scheduler):
            yield from joblib.Parallel(return_as="generator_unordered", batch_size=1)(tasks)


def run_jobs(
    jobs: Sequence[Job],
    store: _store.RunStore | None = None,
    scheduler: str | None = None,
    forgiving: bool = False,
) -> pd.DataFrame:
    """Carry out those of the `jobs` that the `store` lacks, and tabulate all in their order.

    They run on Dask's `scheduler`, or else on this machine's cores. If `forgiving`, a failure costs
    only its own rows.
    """
    descriptions = [job.describe() for job in jobs]
    results = [store.get(run) if store and run else None for run in descriptions]
    missing = {index: job for index, job in enumerate(jobs) if not results[index]}
    # The bar does not wrap the runs, or their warnings would point into tqdm.
    with tqdm(desc="Runs", total=len(missing), leave=False, delay=1, disable=None) as bar:
        for index, result in _compute(missing, scheduler, forgiving):
            results[index] = result
            if store and (run := descriptions[index]) and "error" not in result:
                store.put(run, result)
            bar.update()
    finished = zip(jobs, results, strict=True)
    return pd.DataFrame(row for job, result in finished for row in job.rows(result or {}))


def made_by(run: Any) -> dict[str, str]:
    """Name the software and the processor behind a row of the table, fresh or from the store."""
    return run.job.software() | {"processor": run.result["processor"]}


def describe_steps(runs: pd.DataFrame) -> str:
    """Say for how many steps the paper's method was trained in `runs`."""
    steps = {job.settings["n_steps"] for job in runs.job if job.settings.get("method") == "paper"}
    trained = sorted(steps - {1} or steps)  # a single step stands for no training
    return f"{listing([f'{n:,}' for n in trained])} steps"


def provenance(runs: pd.DataFrame) -> dict[str, Any]:
    """Gather the data, settings and software of `runs`, as a manifest holds them."""
    data = {
        job.audio.recording.name: {
            "sha256": job.audio.digest,
            "rendered": job.audio.recording.rendered,
            "sr": job.audio.recording.sr,
            "samples": len(job.audio.recording.mixture),
        }
        for job in runs.job
    }
    settings = {
        f"{method}, {condition}".rstrip(", "): {
            **{name: value for name, value in first.items() if name not in ("seed", "n_seeds")},
            "seeds": sorted({int(seed) for seed in rows.seed.dropna()}),
        }
        for (method, condition), rows in runs.groupby(["method", "condition"], sort=False)
        if (first := rows.job.iloc[0].settings)
    }
    makers = pd.DataFrame({"method": run.method, **made_by(run)} for run in runs.itertuples())
    return {
        "data": data,
        "settings": settings,
        "made_by": [row.dropna().to_dict() for _, row in makers.drop_duplicates().iterrows()],
        "method_version": digest_of_all_methods(),
    }
