"""``manifest.json``: a step for each notebook and experiment, which says what made its outputs."""

import json
import re
from pathlib import Path
from typing import Any

from ..._support.errors import MusisepError
from .formats import write

_FORMAT = "musisep-nb manifest"
_VERSION = 1
_LIST_OF_NUMBERS = r"\[\n[\s\d,]+\]"

Steps = dict[str, dict[str, Any]]


def read_manifest(folder: Path) -> Steps:
    """What made the files in `folder`. A stranger's manifest is refused, since it would be replaced."""
    path = folder / "manifest.json"
    if not path.exists():
        return {}
    try:
        manifest = json.loads(path.read_bytes())
        version, steps = int(manifest["version"]), dict(manifest["steps"])
        if manifest["format"] != _FORMAT:
            raise ValueError
    except (OSError, ValueError, KeyError, TypeError):
        raise MusisepError(f"{path} is damaged or not ours; move it away, or choose another folder") from None
    if version > _VERSION:
        raise MusisepError(f"{path} has the newer format {version}; upgrade musisep-nb")
    return steps


def write_manifest(folder: Path, steps: Steps) -> None:
    manifest = {"format": _FORMAT, "version": _VERSION, "steps": dict(sorted(steps.items()))}
    text = re.sub(_LIST_OF_NUMBERS, lambda seeds: "".join(seeds[0].split()), json.dumps(manifest, indent=1))
    write(folder / "manifest.json", text + "\n")
