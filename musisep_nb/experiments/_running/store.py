"""Finished runs, a small JSON file each, so that a batch that was killed goes on where it stopped."""

import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

from ..._support.errors import MusisepError, MusisepWarning
from ..._support.files import PathLike, atomic, check_writable

_FORMAT = "musisep-nb run"
_VERSION = 2  # the runs of version 1 do not name their libraries, so no job of today asks for one


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


class Store:
    """Results by the description of their run, in a `folder` or else only in memory."""

    def __init__(self, folder: PathLike | None = None) -> None:
        self._folder = Path(os.path.expanduser(folder)) if folder else None
        self._memory: dict[str, dict[str, Any]] = {}
        if self._folder:
            check_writable([self._folder / "run.json"], overwrite=True)

    def get(self, run: dict[str, Any]) -> dict[str, Any] | None:
        """The result of `run`, or None if it has yet to be computed."""
        key = _digest(run)
        if key in self._memory or not self._folder or not (path := self._folder / f"{key}.json").exists():
            return self._memory.get(key)
        try:
            record = json.loads(path.read_bytes())
            newer = record["format"] == _FORMAT and record["version"] > _VERSION
            if not newer and _digest(record["run"]) == key and _digest(record["result"]) == record["check"]:
                return self._memory.setdefault(key, record["result"])
        except (OSError, ValueError, KeyError, TypeError):
            newer = False
        if newer:
            raise MusisepError(f"{path} has the newer format {record['version']}; upgrade musisep-nb")
        warnings.warn(f"{path} is damaged, so its run is repeated", MusisepWarning, stacklevel=2)
        return None

    def put(self, run: dict[str, Any], result: dict[str, Any]) -> None:
        """Keep `result`. Its file appears whole or not at all."""
        key = _digest(run)
        self._memory[key] = result
        if self._folder:
            record = {"format": _FORMAT, "version": _VERSION, "run": run, "result": result}
            with atomic(self._folder / f"{key}.json") as temporary:
                temporary.write_text(json.dumps(record | {"check": _digest(result)}) + "\n", "utf-8")
