"""``musisep-nb reproduce``: the notebooks through papermill, into one folder."""

import json
import os
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from .. import __version__
from .._methods import METHODS
from .._support.errors import MusisepError, MusisepWarning, check_choice
from ..data._sets.datasets import find_recordings
from ._definitions.notebook_figures import legend
from ._running import provenance
from ._running.notebooks import find_notebooks, run_notebook
from ._running.parameters import convert, defaults, refuse_unknown
from ._running.profiles import PROFILES
from ._study import Study
from ._writing.draft import PUBLISHED_ONLY
from ._writing.gallery import check_gallery, read_cells, write_gallery
from ._writing.manifest import Steps, read_manifest, write_manifest

_SEPARATION, _EVALUATION = "05_separation", "06_evaluation"
_LIBRARIES = *provenance.LIBRARIES, "pandas", "matplotlib", "joblib", "papermill"
_PLACES = "output_dir", "store", "scheduler"  # they change no result, and mean nothing on another machine
_OUTPUTS = "figure_", "table_", "extra_", "runs_"
_KEPT = (
    " This table is kept from an earlier run, since the last one computed no PEASS scores; its seeds and "
    "versions may differ from those of the other tables."
)


def _separation_parameters(given: dict[str, Any]) -> dict[str, Any]:
    """What profile and data mean for Figures 5, 12 and 13, whose notebook knows neither."""
    implied: dict[str, Any] = {}
    if given["profile"] == "paper":
        paper = PROFILES["paper"]
        implied |= {"hop": paper.hop, "n_steps": paper.n_steps, "n_seeds": len(paper.seeds)}
    with warnings.catch_warnings(action="ignore", category=MusisepWarning):  # they are the study's to give
        found = find_recordings(str(given["data"])) if given.get("data") else {}
    if "mozart" in found and not given.keys() & {"example", "mixture", "stems"}:
        files = found["mozart"]["mozart"]
        implied |= {"mixture": str(files.mixture), "stems": list(map(str, files.stems))}
    return implied


def _plan(notebooks: dict[str, NotebookNode], given: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The parameters for each notebook, all checked before the first one runs."""
    known = {name for notebook in notebooks.values() for name in defaults(notebook)}
    if "output_dir" in given:
        raise MusisepError("give the output folder with -o, not as the parameter output_dir")
    refuse_unknown(given, known | {"profile", "data"})
    check_choice("profile", given.setdefault("profile", "quick"), PROFILES)
    implied = {_SEPARATION: _separation_parameters(given)}
    plan = {name: convert(notebook, implied.get(name, {}) | given) for name, notebook in notebooks.items()}
    if _EVALUATION in plan:
        Study(**plan[_EVALUATION])
    return plan


def _portable(value: Any) -> Any:
    """`value` with only the last part of any path in it."""
    if isinstance(value, list):
        return [_portable(item) for item in value]
    is_path = isinstance(value, str) and value and os.path.exists(os.path.expanduser(value))
    return os.path.basename(os.path.abspath(value)) if is_path else value


def _steps(notebook: str, parameters: dict[str, Any], staging: Path) -> Steps:
    """For the manifest: a step for each experiment that `notebook` ran, or else one for its figures."""
    common = {
        "notebook": notebook,
        "parameters": {name: _portable(value) for name, value in parameters.items() if name not in _PLACES},
        "versions": {
            "musisep-nb": __version__,
            "method": provenance.code_digest(*provenance.modules_of(*METHODS), "musisep_nb.pursuit"),
            **provenance.versions(_LIBRARIES),
            "processor": provenance.processor(),
        },
    }
    steps = {}
    for path in sorted(staging.glob("runs_*.json")):
        notes = json.loads(path.read_bytes())
        path.unlink()
        details = {name: notes[name] for name in ("data", "settings", "made_by", "titles")}
        steps[f"{notebook}/{path.stem.removeprefix('runs_')}"] = (
            common | details | {"outputs": notes["captions"]}
        )
    legends = {path.stem: legend(path.stem, parameters) for path in sorted(staging.glob("figure_*.png"))}
    titles = {name: title for name, (title, _) in legends.items()}
    captions = {name: caption for name, (_, caption) in legends.items()}
    return steps or {notebook: common | {"titles": titles, "outputs": captions}}


def _has_our_numbers(table: Path) -> bool:
    return table.exists() and PUBLISHED_ONLY not in set(read_cells(table).get("data", ()))


def _merge(old: Steps, new: Steps, staging: Path, output: Path) -> Steps:
    """The `old` steps, replaced by the `new`. A table of ours does not give way to published values alone.

    It is kept, under a step of its own that still says what made it.
    """
    merged = old | new
    for key, step in new.items():
        for name in [name for name in step["outputs"] if name.endswith("_peass")]:
            earlier = merged.pop(f"{key}/peass", None) or old.get(key)
            if _has_our_numbers(staging / f"{name}.csv") or not _has_our_numbers(output / f"{name}.csv"):
                continue
            if earlier and name in earlier["outputs"]:
                caption = earlier["outputs"][name].removesuffix(_KEPT) + _KEPT
                merged[f"{key}/peass"] = earlier | {"outputs": {name: caption}}
                del step["outputs"][name], step["titles"][name]
                for path in staging.glob(f"{name}.*"):
                    path.unlink()
    return merged


def _move(staging: Path, output: Path) -> None:
    for path in sorted(staging.glob("*")):
        if path.is_file() and path.name.startswith(_OUTPUTS):
            os.replace(path, output / path.name)
    if staging.exists() and not any(staging.iterdir()):
        staging.rmdir()


def reproduce(output: Path, notebooks: Sequence[str], parameters: dict[str, Any]) -> None:
    """Run `notebooks`, or all, and put their figures and tables, a gallery and a manifest into `output`.

    A notebook's files replace the old ones only once it has run to its end.
    """
    output = Path(os.path.expanduser(output))
    chosen = find_notebooks(notebooks or ([_EVALUATION] if parameters.get("experiments") else []))
    plan = _plan(chosen, dict(parameters))
    check_gallery(output)
    steps = read_manifest(output)
    for name, notebook in chosen.items():
        print(f"Running {name}", flush=True)
        staging = output / "notebooks" / name
        shutil.rmtree(staging, ignore_errors=True)
        staging.parent.mkdir(exist_ok=True)
        places = convert(notebook, {"output_dir": str(staging), "store": str(output / "store")})
        run_notebook(name, notebook, places | plan[name], staging.with_suffix(".ipynb"))
        steps = _merge(steps, _steps(name, defaults(notebook) | plan[name], staging), staging, output)
        _move(staging, output)
        write_manifest(output, steps)
        write_gallery(output, steps)
    print(f"The gallery is {output / 'README.md'}")
