"""Run the notebooks through papermill and gather their outputs: ``musisep-nb reproduce``."""

import json
import os
import shutil
import sys
import warnings
from collections import defaultdict
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import nbformat
import papermill
import yaml
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from .. import __version__
from .._support import course
from .._support.errors import MusisepError, MusisepWarning, check_choice
from .._support.files import as_path
from ..data import catalogue
from ..data.datasets import find_recordings
from ..data.examples import EXAMPLES
from ..display.notebook import read_parameters
from . import _store
from ._gallery import Steps, check_gallery, read_cells, read_manifest, write_gallery
from ._report import PUBLISHED_ONLY
from ._runs import digest_of_all_methods
from ._study import PROFILES, Study

_SPECTROGRAMS = "02_spectrograms"
_SEPARATION = "05_separation"
_EVALUATION = "06_evaluation"
# The audio that --real gives to the figures of other notebooks. Its licences allow pictures.
_REAL_AUDIO: dict[str, dict[str, Any]] = {
    _SPECTROGRAMS: {"example": "jupiter/violin", "mixed_with": "goldberg"},
    "03_inharmonicity": {"recording": "goldberg", "note": 62, "moment": 28.1},
    _SEPARATION: {"example": "flute-violin", "duration": 30},
}
_AUDIO_PARAMETERS = {"example", "mixed_with", "mixture", "stems", "recording", "note"}
_KEPT_NOTE = (
    " This table is kept from an earlier run, since the last one computed no PEASS scores; its "
    "seeds and versions may differ from those of the other tables."
)
# The title, in which {} stands for the audio, and the caption of each figure that no Study draws.
_LEGENDS = {
    "figure_01_data_flow": ("The paper's method", "The way from a mixture to its stems."),
    "figure_02_pursuit": (
        "The sparse pursuit (a synthetic signal)",
        "The input is a sampled sum of two shifted patterns. The pursuit finds their amplitudes "
        "and their shifts, which lie between the samples.",
    ),
    "figure_03_spectrograms": (
        "Three log-frequency spectrograms ({})",
        "The mel spectrogram, the constant-Q transform and the sparse spectrogram of the same "
        "music. Only the sparse one has peaks of one width and the same sharpness in time at all "
        "frequencies.",
    ),
    "figure_05_models": (
        "The sparse spectrogram and the models ({})",
        "An excerpt of the mixture, and the tones that the paper's method finds in it, blind.",
    ),
    "figure_07_inharmonicity": (
        "Inharmonicity ({})",
        "The spectrum of one piano note against the places of its harmonics, without and with the "
        "fitted inharmonicity, and the tone model with its heights fitted to that spectrum.",
    ),
    "figure_12_true_stems": (
        "The true stems ({})",
        "Sparse spectrograms of each instrument alone and of the mixture, over the span of "
        "Figure 5.",
    ),
    "figure_13_separated_stems": (
        "The separated stems ({})",
        "Sparse spectrograms of the stems of that run and of their sum, to compare with Figure 12.",
    ),
}


# Parameters


class _TextLoader(yaml.SafeLoader):
    """A reader of YAML that leaves numbers and dates as text, for `convert` to give them a type."""


for _tag in "int", "float", "timestamp":
    _TextLoader.add_constructor(f"tag:yaml.org,2002:{_tag}", _TextLoader.construct_yaml_str)


def _read_parameter_file(path: Path) -> dict[str, Any]:
    """Read the names and values of a YAML file, in UTF-8 or, with its byte-order mark, UTF-16."""
    try:
        content = path.read_bytes()
        values = yaml.load(content, _TextLoader)
    except OSError as error:
        raise MusisepError(f"cannot read {path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise MusisepError(f"{path}{line}: {error.problem}") from None
    except (yaml.YAMLError, ValueError):
        raise MusisepError(f"{path} is not YAML in UTF-8; save it in that encoding") from None
    if not isinstance(values, dict):
        raise MusisepError(f"{path} must hold lines of the form 'name: value'")
    names = [key.value for key, _ in yaml.compose(content, _TextLoader).value]
    if twice := [name for name in names if names.count(name) > 1]:
        raise MusisepError(f"{path} sets {twice[0]} twice")
    return {str(name): value for name, value in values.items()}


def gather(
    file: Path | None, pairs: Sequence[Sequence[str]], flags: dict[str, Any]
) -> dict[str, Any]:
    """Merge the parameters of a YAML `file`, the `pairs` of ``-p`` and the `flags`, which win."""
    given = {name: value for name, value in flags.items() if value is not None}
    for name, value in pairs:
        if name in given:
            raise MusisepError(f"the parameter {name} is set twice")
        given[name] = value
    return (_read_parameter_file(file) if file else {}) | given


def find_notebooks(names: Sequence[str]) -> dict[str, NotebookNode]:
    """Read the numbered notebooks with these `names`, or all of them if there are no names."""
    return {
        name: nbformat.read(path, 4)
        for name, path in course.notebooks(names, "[0-9][0-9]_*").items()
    }


def _parameters_cell(notebook: NotebookNode) -> str:
    """Find the source of the cell that is tagged ``parameters``."""
    tagged = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    return "\n".join(cell.source for cell in tagged)


def defaults(notebook: NotebookNode) -> dict[str, Any]:
    """Evaluate the ``parameters`` cell of one of our notebooks."""
    found: dict[str, Any] = {}
    exec(_parameters_cell(notebook), {}, found)
    return {name: value for name, value in found.items() if not name.startswith("_")}


def convert(notebook: NotebookNode, given: dict[str, Any]) -> dict[str, Any]:
    """Pick the `given` parameters that `notebook` has, and give them the types that it wants."""
    names = [name for name in defaults(notebook) if name in given]
    values = {name: given[name] for name in names}
    read_parameters(
        _parameters_cell(notebook), "\n".join(f"{name} = ..." for name in names), values
    )
    return {name: values[name] for name in names}


def _implied(given: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Translate profile, data and real for the notebooks that draw figures but lack these three."""
    implied: dict[str, dict[str, Any]] = defaultdict(dict)
    if "real" in given and convert(find_notebooks([_EVALUATION])[_EVALUATION], given)["real"]:
        for name, notebook in find_notebooks(list(_REAL_AUDIO)).items():
            if not given.keys() & _AUDIO_PARAMETERS & defaults(notebook).keys():
                implied[name] |= _REAL_AUDIO[name]
    # The study will give the same warnings.
    with warnings.catch_warnings(action="ignore", category=MusisepWarning):
        found = find_recordings(str(given["data"])) if given.get("data") else {}
    if "mozart" in found and not given.keys() & {"example", "mixture", "stems"}:
        files = found["mozart"]["mozart"]
        implied[_SEPARATION] = {"mixture": str(files.mixture), "stems": list(map(str, files.stems))}
    if given["profile"] == "paper":
        paper = PROFILES["paper"]
        implied[_SPECTROGRAMS] |= {"hop": paper.hop}
        implied[_SEPARATION] |= {
            "hop": paper.hop,
            "n_steps": paper.n_steps,
            "n_seeds": len(paper.seeds),
        }
    return implied


def _plan(notebooks: dict[str, NotebookNode], given: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Work out the parameters of each notebook, and check them all before the first one runs."""
    if "output_dir" in given:
        raise MusisepError("give the output folder with -o, not as the parameter output_dir")
    known = {"profile", "data", "real"}.union(*map(defaults, notebooks.values()))
    for name in sorted(given.keys() - known):
        hint = "".join(f" (did you mean {near}?)" for near in get_close_matches(name, known, 1))
        raise MusisepError(
            f"no chosen notebook has the parameter {name!r}{hint}; they have "
            + ", ".join(sorted(known))
        )
    check_choice("profile", given.setdefault("profile", "quick"), PROFILES)
    implied = _implied(given)
    plan = {name: convert(notebook, implied[name] | given) for name, notebook in notebooks.items()}
    if _EVALUATION in plan:
        Study(**{name: value for name, value in plan[_EVALUATION].items() if name != "run"})
    return plan


# The manifest


def _portable(value: Any) -> Any:
    """Cut any path in `value` down to its last part, since the rest is this machine's."""
    if isinstance(value, list):
        return [_portable(item) for item in value]
    is_path = isinstance(value, str) and value and os.path.exists(os.path.expanduser(value))
    return os.path.basename(os.path.abspath(value)) if is_path else value


def _audio(parameters: dict[str, Any]) -> tuple[str, dict[str, str]]:
    """Name the audio that `parameters` give to a notebook, and look up its credits."""
    if parameters.get("mixture") or parameters.get("stems"):
        return Path(parameters.get("mixture") or "the sum of the given stems").name, {}
    names = [
        name for key in ("example", "recording", "mixed_with") if (name := parameters.get(key))
    ]
    credits = {name: catalogue.resolve(name)[0].credit for name in names if name not in EXAMPLES}
    audio = " laid over ".join(name if name in credits else f"rendered {name}" for name in names)
    seconds = f", 0 to {parameters['duration']:g} s" if parameters.get("duration") else ""
    return audio + seconds or "a rendered note", credits


def _steps(notebook: str, parameters: dict[str, Any], staging: Path) -> Steps:
    """Make a step for each experiment that `notebook` left in `staging`, or one for its figures."""
    common = {
        "notebook": notebook,
        "parameters": {
            name: _portable(value)
            for name, value in parameters.items()
            if name not in ("output_dir", "store", "scheduler")  # these change no result
        },
        "versions": {
            "musisep-nb": __version__,
            "method": digest_of_all_methods(),
            **_store.versions([*_store.LIBRARIES, "pandas", "matplotlib", "joblib", "papermill"]),
            "processor": _store.processor(),
        },
    }
    steps = {}
    for path in sorted(staging.glob("runs_*.json")):
        notes = json.loads(path.read_bytes())
        path.unlink()
        notes.pop("method_version", None)  # it is among the versions
        notes["outputs"] = notes.pop("captions")
        steps[f"{notebook}/{path.stem.removeprefix('runs_')}"] = common | notes
    audio, credits = _audio(parameters)
    figures = sorted(path.stem for path in staging.glob("figure_*.png"))
    legends = {name: _LEGENDS.get(name, ("", "")) for name in figures}
    drawn = {
        "credits": credits if legends else {},
        "titles": {name: title.format(audio) for name, (title, _) in legends.items()},
        "outputs": {name: caption for name, (_, caption) in legends.items()},
    }
    return steps or {notebook: common | drawn}


def _has_our_numbers(table: Path) -> bool:
    """Tell whether the CSV file `table` exists, and has more than published values."""
    return table.exists() and PUBLISHED_ONLY not in set(read_cells(table).get("data", ()))


def _merge(old: Steps, new: Steps, staging: Path, output: Path) -> Steps:
    """Replace the `old` steps by the `new`, but keep our PEASS scores if the new have none.

    Such a table gets a step of its own, which still says what made it.
    """
    merged = old | new
    for key, step in new.items():
        for name in [name for name in step["outputs"] if name.endswith("_peass")]:
            earlier = merged.pop(f"{key}/peass", None) or old.get(key, {"outputs": {}})
            if (
                name in earlier["outputs"]
                and _has_our_numbers(output / f"{name}.csv")
                and not _has_our_numbers(staging / f"{name}.csv")
            ):
                caption = earlier["outputs"][name].removesuffix(_KEPT_NOTE) + _KEPT_NOTE
                merged[f"{key}/peass"] = earlier | {"outputs": {name: caption}}
                del step["outputs"][name], step["titles"][name]
                for path in staging.glob(f"{name}.*"):
                    path.unlink()
    return merged


# Running


def run_notebook(name: str, notebook: NotebookNode, parameters: dict[str, Any], copy: Path) -> None:
    """Run `notebook`, and keep it with its outputs as `copy`."""
    try:
        papermill.execute_notebook(
            notebook,
            str(copy).replace("{", "{{").replace("}", "}}"),  # papermill takes it for a template
            parameters,
            kernel_name="python3",
            kernel_manager_class=course.OwnKernel,
            progress_bar={"desc": name, "leave": False} if sys.stderr.isatty() else False,
            stderr_file=sys.stderr,
        )
    except papermill.PapermillExecutionError as error:
        if error.ename == "KeyboardInterrupt":
            raise KeyboardInterrupt from None
        cause = " ".join(f"{error.ename}: {error.evalue}".removeprefix("MusisepError: ").split())
        first_line = error.source.strip().splitlines()[0]
        raise MusisepError(
            f"{name} failed in cell [{error.exec_count}] ({first_line}): {cause}; see {copy}"
        ) from None
    except DeadKernelError:
        raise MusisepError(
            f"the kernel of {name} died, perhaps for lack of memory; see {copy}"
        ) from None


def reproduce(output: Path, notebooks: Sequence[str], parameters: dict[str, Any]) -> None:
    """Run `notebooks`, or all, and put their figures, tables, gallery and manifest into `output`.

    A notebook's files replace the old ones only once it has run to its end.
    """
    output = as_path(output)
    chosen = find_notebooks(notebooks or ([_EVALUATION] if parameters.get("experiments") else []))
    plan = _plan(chosen, dict(parameters))
    check_gallery(output)
    steps = read_manifest(output)
    if _EVALUATION in plan and not (plan[_EVALUATION].get("real") or plan[_EVALUATION].get("data")):
        print(
            "The experiments run on rendered stand-ins; --real downloads real recordings in their "
            "place"
        )
    for name, notebook in chosen.items():
        print(f"Running {name}", flush=True)
        staging = output / "notebooks" / name
        shutil.rmtree(staging, ignore_errors=True)
        staging.parent.mkdir(exist_ok=True)
        places = convert(notebook, {"output_dir": str(staging), "store": str(output / "store")})
        run_notebook(name, notebook, places | plan[name], staging.with_suffix(".ipynb"))
        steps = _merge(
            steps, _steps(name, defaults(notebook) | plan[name], staging), staging, output
        )
        for path in sorted(staging.glob("*")):
            if path.is_file() and path.name.startswith(("figure_", "table_", "extra_", "runs_")):
                os.replace(path, output / path.name)
        if staging.exists() and not any(staging.iterdir()):
            staging.rmdir()
        write_gallery(output, steps)
    print(f"The gallery is {output / 'README.md'}")
