"""Run the experiments by name, on one choice of data, profile and machines.

An experiment is a function of a `Study`. It asks the study for recordings and runs, and hands in
its tables and figures.
"""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from .._support.errors import MusisepError, check_choice, check_integer
from .._support.files import PathLike
from .._support.ranges import checked
from .._support.style import STYLE
from ..data.datasets import IN_THE_PAPER, usable_recordings
from . import _causes, _claims, _measures, _paper
from ._groups import Group, groups
from ._report import PUBLISHED_ONLY, RENDERED, Report, VerdictRow
from ._runs import (
    Job,
    Recordings,
    check_seeds,
    describe_steps,
    provenance,
    repeats,
    run_jobs,
    separations,
)
from ._standins import real_stand_ins, rendered_stand_ins
from ._store import RunStore
from ._views import listing

_DEFINITIONS = {
    "masking": _paper.masking,
    "clarinet_piano": _paper.clarinet_piano,
    "piano": _paper.piano,
    "transfer": _paper.transfer,
    "urmp": _paper.urmp,
    "jaiswal": _paper.jaiswal,
    "duan": _paper.duan,
    "mel": _paper.mel,
    "methods": _claims.methods,
    "claims": _claims.claims,
    "choices": _causes.choices,
    "ladder": _causes.ladder,
}
EXPERIMENTS = tuple(_DEFINITIONS)
"""The names that `Study.run` takes."""

_ON_REAL_DUETS = "claims", "choices", "ladder"  # by default these run only if there are some
_MOST_NAMES = 2  # a title counts more recordings than these, and does not name them
_TITLE_LETTERS_PER_INCH = 16


@dataclass(frozen=True)
class Profile:
    """How thorough a study is. `hop` and the steps apply to the paper's method alone."""

    hop: int = 1024
    n_steps: int = 10_000
    n_steps_short: int = 10_000  # for many pieces: the paper's choice on Jaiswal's and Duan's data
    seeds: Sequence[int] = range(10)
    transfer_seeds: Sequence[int] = range(30)
    jaiswal_seeds: Sequence[int] = range(3)
    claim_seeds: Sequence[int] = range(10)  # for each duet under each condition of a claim
    n_stand_ins: int = 25
    peass: bool = True


PROFILES = {
    "preview": Profile(
        n_steps=2000,
        n_steps_short=2000,
        seeds=range(5),
        transfer_seeds=range(5),
        jaiswal_seeds=range(2),
        claim_seeds=range(5),
        n_stand_ins=3,
        peass=False,
    ),
    "quick": Profile(),
    "paper": Profile(hop=256, n_steps=100_000, jaiswal_seeds=range(10), claim_seeds=range(5)),
}


def _profile(
    name: str, seeds: Sequence[int] | None, n_steps: int | None, hop: int | None, peass: bool | None
) -> Profile:
    """Look up the profile `name`, and put in those of the other arguments that are not None."""
    check_choice("profile", name, PROFILES)
    check_choice("peass", peass, (None, True, False))
    if peass and not _measures.peass_version():
        raise MusisepError(
            'peass needs python-peass: in the project\'s folder, pip install ".[peass]"'
        )
    if peass is None:
        peass = PROFILES[name].peass and bool(_measures.peass_version())
    changes: dict[str, Any] = {"peass": bool(peass)}
    if seeds is not None:
        kinds = "seeds", "transfer_seeds", "jaiswal_seeds", "claim_seeds"
        changes |= dict.fromkeys(kinds, check_seeds(seeds))
    if n_steps is not None:
        changes |= dict.fromkeys(["n_steps", "n_steps_short"], check_integer("n_steps", n_steps, 1))
    if hop is not None:
        changes["hop"] = checked("hop", hop)
    return replace(PROFILES[name], **changes)


def _describe_settings(runs: pd.DataFrame) -> str:
    """Say in a sentence with which seeds, steps and hop the paper's method made `runs`."""
    paper = [job.settings for job in runs.job if job.settings.get("method") == "paper"]
    seeds = sorted({settings["seed"] for settings in paper})
    if len(seeds) > 2 and seeds[-1] - seeds[0] == len(seeds) - 1:
        which = f"seeds {seeds[0]} to {seeds[-1]}"
    else:
        which = f"{'seeds' if len(seeds) > 1 else 'seed'} {', '.join(map(str, seeds))}"
    return f"Run with {which}, {describe_steps(runs)}, hop {paper[0]['hop']}."


class Study:
    """The paper's experiments on one choice of data and settings. They share what runs they can.

    `run` is all that it takes to use one. The other methods serve those who define an experiment.

    Parameters
    ----------
    profile : {"preview", "quick", "paper"}
        How thorough: a glance, our defaults, or the paper's hop, steps and seeds.
    data : str or Path, optional
        A folder with the paper's data sets or with folders of stems. Stand-ins fill the gaps.
    experiments : sequence of str, optional
        Those of `EXPERIMENTS` that `run` carries out. By default all, but "claims", "choices" and
        "ladder" only if there are real duets.
    seeds : sequence of int, optional
        In place of the profile's, in every experiment.
    n_steps : int, optional
        The paper's N_trn, in place of the profile's.
    hop : int, optional
        The distance between frames in samples at 48 kHz, in place of the profile's.
    peass : bool, optional
        Whether to compute PEASS scores. By default if python-peass is installed, except in
        "preview".
    store : str or Path, optional
        A folder that keeps finished runs for the next time.
    scheduler : str, optional
        The address of a Dask scheduler. Without one, the runs use this machine's cores.
    real : bool
        Whether to download the nearest real recordings as stand-ins, in place of rendered ones.

    Attributes
    ----------
    profile : Profile
        The hop, steps and seeds in force.
    experiment : str
        The name of the experiment that is running.
    originals : set of str
        Those pieces of the data set last loaded that are the paper's own audio.

    See Also
    --------
    stored_report : Read an experiment that has been run. Notebook ``06_evaluation`` uses both.
    """

    def __init__(
        self,
        profile: str = "quick",
        *,
        data: PathLike | None = None,
        experiments: Sequence[str] | None = None,
        seeds: Sequence[int] | None = None,
        n_steps: int | None = None,
        hop: int | None = None,
        peass: bool | None = None,
        store: PathLike | None = None,
        scheduler: str | None = None,
        real: bool = False,
    ) -> None:
        check_choice("real", real, (True, False))
        self._real = real
        self.profile = _profile(profile, seeds, n_steps, hop, peass)
        self._files = usable_recordings(data) if data else {}
        own = self._files.get("own")
        has_duets = any(len(files.stems) == 2 for files in own.values()) if own else real
        usual = [name for name in EXPERIMENTS if name not in _ON_REAL_DUETS or has_duets]
        self._chosen = [experiments] if isinstance(experiments, str) else list(experiments or usual)
        for name in self._chosen:
            check_choice("each experiment", name, EXPERIMENTS)
        self._run_jobs = partial(run_jobs, store=RunStore(store), scheduler=scheduler)
        self._loaded: dict[tuple[str, ...], Recordings] = {}
        self._begin("")

    def _begin(self, experiment: str) -> None:
        """Start the report of an `experiment`, which its runs and outputs will fill."""
        self.experiment = experiment
        self.originals: set[str] = set()
        self._report = Report(experiment, provenance={"verdict": {}, "credits": {}})
        self._runs: list[pd.DataFrame] = []

    def run(self, experiment: str) -> Report:
        """Carry out one experiment.

        Parameters
        ----------
        experiment : str
            One of `EXPERIMENTS`.

        Returns
        -------
        Report
            Its runs, tables and figures. It is empty if this study leaves the experiment out.
        """
        check_choice("experiment", experiment, EXPERIMENTS)
        if experiment not in self._chosen:
            return Report(experiment)
        self._begin(experiment)
        with mpl.rc_context(STYLE):
            _DEFINITIONS[experiment](self)
        runs = pd.concat(self._runs)
        # A run that was repeated for its PEASS scores stands once.
        keys = ["method", "condition", "recording", "seed", "stem"]
        distinct = runs.drop_duplicates(keys, keep="last", ignore_index=True)
        return replace(
            self._report,
            runs=distinct.drop(columns=["piece", "stem", "job", "result"]),
            provenance=provenance(runs) | self._report.provenance,
        )

    def load(self, data_set: str, real_pieces: Sequence[str] = ()) -> Recordings:
        """Load a data set from the study's folder, or else its stand-ins.

        Parameters
        ----------
        data_set : {"mozart", "mozart-cl", "fj", "urmp", "jaiswal", "duan", "own"}
            One of the paper's, or the user's folders of stems. With `real`, ten duets and four
            pianos stand in for those.
        real_pieces : sequence of str
            Other stand-ins for the user's folders, by the names that `load_example` takes.

        Returns
        -------
        dict of str to Recording
            By the name that the paper's tables know a piece by, or else its own.
        """
        files = self._files.get(data_set, {})
        key = data_set, *real_pieces
        if key not in self._loaded:
            found = {piece: one.load() for piece, one in files.items()}
            may_be_partial = data_set in ("urmp", "duan")
            if self._real and data_set == "own":
                group = Group("", real_pieces) if real_pieces else groups()["claims"]
                found = found or group.load()
            elif self._real and (may_be_partial or not found):
                found = real_stand_ins(data_set) | found
            self._loaded[key] = found or rendered_stand_ins(data_set, self.profile.n_stand_ins)
        self.originals = set() if data_set == "own" else set(files)
        if self._real:
            self.originals |= {
                piece for kind, piece, _ in IN_THE_PAPER.values() if kind == data_set
            }
        self._report.provenance["credits"] |= {
            one.name: one.credit for one in self._loaded[key].values() if one.credit
        }
        return self._loaded[key]

    def each_seed(
        self,
        recordings: Recordings,
        conditions: str | Mapping[str, Mapping[str, Any]] = "",
        *,
        seeds: Sequence[int] | None = None,
        **arguments: Any,
    ) -> pd.DataFrame:
        """Separate each recording once with each seed, and score the stems.

        Parameters
        ----------
        recordings : dict of str to Recording
            By piece.
        conditions : str or dict of str to dict
            The label of the runs. Or several labels, each with its own arguments of `separate`,
            such as ``{"q = 1": {"method": Paper(q=1)}}``; these share the spectrograms of a piece.
        seeds : sequence of int, optional
            In place of the profile's.
        **arguments
            Of `separate`. The method is "paper" by default, and under that name it gets the
            profile's hop and steps.

        Returns
        -------
        DataFrame
            A row for each instrument of each run.
        """
        jobs = []
        for condition, own in (
            {conditions: {}} if isinstance(conditions, str) else conditions
        ).items():
            given = {"method": "paper", **arguments, **own}
            if given["method"] == "paper":
                given = {"hop": self.profile.hop, "n_steps": self.profile.n_steps} | given
            jobs += separations(
                recordings, given, condition=condition, seeds=seeds or self.profile.seeds
            )
        return self.carry_out(jobs)

    def carry_out(self, jobs: Sequence[Job]) -> pd.DataFrame:
        """Run jobs that were planned in some other way, and add them to the report.

        Parameters
        ----------
        jobs : sequence of Job
            The separations and their scoring.

        Returns
        -------
        DataFrame
            A row for each instrument of each run.
        """
        self._runs.append(self._run_jobs(jobs))
        return self._runs[-1]

    def again(
        self, runs: pd.DataFrame, condition: str | None = None, **changes: Any
    ) -> pd.DataFrame:
        """Repeat runs without training, with the dictionaries that they learned.

        Parameters
        ----------
        runs : DataFrame
            From `each_seed`.
        condition : str, optional
            A new label.
        **changes
            Other arguments of `separate`; ``on=`` other recordings, by piece; or ``peass=True``.

        Returns
        -------
        DataFrame
            A row for each instrument of each run.
        """
        return self.carry_out(list(repeats(runs, condition, **changes)))

    def describe_audio(self, runs: pd.DataFrame) -> str:
        """Say whose audio is behind some runs.

        Parameters
        ----------
        runs : DataFrame
            From `each_seed` or `again`.

        Returns
        -------
        str
            Such as "other recordings and the paper's audio at 16 kHz".
        """

        def whose(job: Any) -> str:
            if job.piece in self.originals:
                return f"the paper's audio at {job.audio.recording.sr / 1000:g} kHz"
            return RENDERED if job.audio.recording.rendered else "other recordings"

        return listing(list(runs.job.map(whose).unique()))

    def add(
        self,
        name: str,
        output: pd.DataFrame | Figure,
        subject: str,
        caption: str,
        runs: pd.DataFrame | None,
        verdicts: Iterable[VerdictRow] = (),
    ) -> None:
        """Hand in a table or figure for the report. Its title names its audio, since it may travel.

        Parameters
        ----------
        name : str
            Of its files, beginning with ``table_NN_``, ``figure_NN_`` or ``extra_``.
        output : DataFrame or Figure
            The table or figure.
        subject : str
            The beginning of its title.
        caption : str
            What it shows. The seeds, steps and hop are appended.
        runs : DataFrame or None
            Those behind it, or None if it has only published numbers.
        verdicts : iterable of VerdictRow
            What it says of the paper's claims and results.
        """
        audio = data = PUBLISHED_ONLY
        if runs is not None:
            audio = self.describe_audio(runs)
            names = runs.recording.unique()
            kind = "rendered " if audio == RENDERED else ""
            is_few = len(names) <= _MOST_NAMES
            data = kind + "; ".join(names) if is_few else f"{len(names)} {kind}pieces"
            caption += f" {_describe_settings(runs)}"
        title = f"{subject} ({data})"
        if isinstance(output, Figure):
            width = round(_TITLE_LETTERS_PER_INCH * output.get_figwidth())
            lines = (
                f"{subject}\n{textwrap.fill(f'({data})', width)}" if len(title) > width else title
            )
            output.suptitle(lines, parse_math=False, size=8)
        self._report.outputs[name] = (
            output if isinstance(output, Figure) else output.assign(data=audio)
        )
        self._report.titles[name] = title
        self._report.captions[name] = caption
        if rows := [row._asdict() for row in verdicts]:
            self._report.provenance["verdict"][name] = rows
