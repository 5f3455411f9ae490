"""``musisep-nb scoreboard``: the methods on real recordings, into a file of scores and a page of tables."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from .._methods import METHODS
from .._support.errors import MusisepError, check_choice
from .._support.files import check_writable
from ._definitions.scoreboard_groups import Claims, groups
from ._definitions.scoreboard_tables import COLUMNS, page_tables, summary
from ._running.bounds import bound_runs
from ._running.jobs import execute
from ._running.profiles import PROFILES
from ._running.runner import Runner
from ._running.store import Store
from ._writing.formats import write
from ._writing.results_page import page_with
from ._writing.scores_file import as_scores, read_scores, write_scores


class Scoreboard:
    """``scores.csv`` in a `folder`, and the ``results.md`` that shows it."""

    def __init__(self, folder: Path) -> None:
        folder = Path(os.path.expanduser(folder))
        self.scores_path, self.page_path = folder / "scores.csv", folder / "results.md"
        self.groups = groups()

    def page(self) -> str:
        """What the page should be."""
        return page_with(self.page_path, page_tables(read_scores(self.scores_path), self.groups))

    def write_page(self) -> None:
        write(self.page_path, self.page())

    def run(self, names: Sequence[str], methods: Sequence[str], store: Path | None = None) -> None:
        """Score `methods` on the groups of these `names`, all for none, and replace just those rows."""
        plan = self._plan(names, methods)
        run_jobs = partial(execute, store=Store(store))
        self._fail_early(plan)
        for name, chosen in plan.items():
            group = self.groups[name]
            recordings = group.load()
            bounds = [] if isinstance(group, Claims) else [*map(bound_runs, recordings.values())]
            for method in chosen:
                print(f"Scoring {method} on {name}", flush=True)
                runs = group.run(Runner(PROFILES["quick"], run_jobs), recordings, method)
                self._replace(name, pd.concat([as_scores(name, rows) for rows in (runs, *bounds)]))
        scores = read_scores(self.scores_path)
        if len(means := summary(scores[scores.group.isin(plan)], self.groups)):
            print(means.to_string(index=False))

    def _plan(self, names: Sequence[str], methods: Sequence[str]) -> dict[str, list[str]]:
        """The methods to run, by group."""
        for name in names:
            check_choice("each group", name, self.groups)
        for method in methods:
            check_choice("each method", method, METHODS)
        plan = {}
        for name in names or self.groups:
            skipped = self.groups[name].skip
            if chosen := [method for method in methods or METHODS if method not in skipped]:
                plan[name] = chosen
        if not plan:
            raise MusisepError(f"the scoreboard does not run {' or '.join(methods)} on {' or '.join(names)}")
        return plan

    def _fail_early(self, names: Iterable[str]) -> None:
        """Meet a stranger's files, a locked folder or a failing download before the first run."""
        self.page()
        check_writable([self.scores_path, self.page_path], overwrite=True)
        for name in names:
            self.groups[name].load()

    def _replace(self, name: str, new: pd.DataFrame) -> None:
        """Put the `new` rows in the place of their methods' in a group. Pieces that it has lost go too."""
        old = read_scores(self.scores_path)
        outdated = (old.group == name) & (old.method.isin(new.method) | ~old.recording.isin(new.recording))
        order = {key: place for place, key in enumerate([*self.groups, *COLUMNS])}
        scores = pd.concat([old[~outdated], new])
        scores = scores.sort_values(["group", "method"], key=lambda keys: keys.map(order))
        write_scores(self.scores_path, scores)
        self.write_page()
