"""Keep a folder of figures, with a manifest of what made them and a page that shows them."""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from .._support.course import shipped
from .._support.errors import MusisepError, check_choice
from .._support.files import check_writable
from ._paper import TOLERANCE
from ._report import (
    RENDERED,
    RULES_NOTE,
    Report,
    VerdictRow,
    for_readers,
    heading,
    markdown_text,
    read_csv,
    to_markdown,
    write,
    write_table,
)

Steps = dict[str, dict[str, Any]]
"""What made the outputs of each "NOTEBOOK", or of each "NOTEBOOK/EXPERIMENT"."""

_FORMAT = "musisep-nb manifest"
_VERSION = 1
_VERDICT = "extra_verdict"
_MARK = "<!-- Written by musisep-nb reproduce, which replaces this file. -->"
_OPENING = """# Figures and tables

Our versions of those in S. Schulze and E. J. King, *Sparse Pursuit and Dictionary Learning for
Blind Source Separation in Polyphonic Music Recordings* (2021), doi:10.1186/s13636-020-00190-4,
numbered as there."""
_ON_STAND_INS = """**All audio here is rendered.** This run shows the machinery, and says nothing
firm about the paper. `musisep-nb reproduce --real` uses real recordings."""
_VERDICT_RULES = (
    "A claim is tested over duets. It holds if the 95 % interval of its mean gain, in brackets, "
    f"lies above 0. Where it allows a loss of {TOLERANCE['SDR']} dB, the interval must lie above "
    f"−{TOLERANCE['SDR']}. A published result is the best seed's mean over the instruments. It "
    "holds if, on the paper's audio, ours for the paper's method is at most "
    f"{TOLERANCE['SDR']} dB of SDR or {TOLERANCE['OPS']} points of OPS lower, and is exceeded if "
    "ours is higher by more. On other audio, only the ranking within a row can be compared."
)
_READING = f"""## How to read these

- **Published** numbers are what the paper printed. They share a row of a table with ours only for
  the same audio, and are otherwise not comparable. Every other number comes from our code.
- **Seeds.** {RULES_NOTE}
  Learning amplifies rounding, so another installation gives each seed another score. The seeds'
  mean SDR and its 95 % interval (Student's) say what to expect.
- **Measures.** SDR, SIR and SAR are those of BSS Eval 2.1, which forgives only a gain. Bold marks
  the highest value for an instrument of a recording.
- **Methods.** `paper` is that of Schulze and King, and `tracked` our own. `harmonic-structure`
  (Duan et al., 2008) and `shifted-nmf` are our re-implementations, with one set of defaults; the
  paper tuned Duan et al.'s own program for each recording. The defaults of these three were chosen
  on the catalogue's recordings, and the network of `tracked` was trained on most of those, which
  favours them.
- **Failures** of `paper` on real duets are the method's, and a blind choice of seed can deepen
  them. They are not due to our faster fit: `docs/performance.md` tests that over seeds and pieces.
- **PEASS** predicts listeners' ratings; nobody listened. Ours is a port that we have not checked
  against the paper's MATLAB toolkit, and it gets only excerpts in which all instruments play.
- **Files.** `runs_*.csv` hold every seed, and [manifest.json](manifest.json) says what made each
  output."""


def read_manifest(folder: Path) -> Steps:
    """Read what made the files in `folder`. A foreign manifest is refused, lest it be replaced."""
    path = folder / "manifest.json"
    if not path.exists():
        return {}
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] != _FORMAT:
            raise ValueError
        if (version := int(manifest["version"])) <= _VERSION:
            return dict(manifest["steps"])
    except (OSError, ValueError, KeyError, TypeError):
        raise MusisepError(
            f"{path} is damaged or not ours; move it away, or choose another folder"
        ) from None
    raise MusisepError(f"{path} has the newer format {version}; upgrade musisep-nb")


def check_gallery(folder: Path) -> None:
    """Refuse a `folder` in which the gallery cannot be written, or would replace a foreign file."""
    gallery = folder / "README.md"
    check_writable([gallery, folder / "manifest.json"], overwrite=True)
    if gallery.exists() and not gallery.read_bytes().startswith(_MARK.encode()):
        raise MusisepError(
            f"{gallery} is not a gallery of ours and would be replaced; choose another folder"
        )


def read_cells(path: Path) -> pd.DataFrame:
    """Read a table that `Report.show` wrote, with every cell as text."""
    return read_csv(path, dtype=str, keep_default_na=False)


def _verdict_table(steps: Steps) -> pd.DataFrame:
    """Gather the verdicts: the claims, the results on the paper's audio, and then the others."""
    rows = [
        row
        for step in steps.values()
        for name in step["outputs"]
        for row in step.get("verdict", {}).get(name, ())
    ]
    rows.sort(
        key=lambda row: (
            row["published"] != "claimed",
            row["published"] != "claimed" and not row["audio"].startswith("the paper's"),
            row["source"].startswith("Table"),
            [int(number) for number in re.findall(r"\d+", row["source"])],
        )
    )
    return pd.DataFrame(rows, columns=VerdictRow._fields)


def _credits(steps: Steps) -> pd.DataFrame:
    """Tabulate each credit with its pieces, without the parts and seconds that were taken."""
    rows = {
        (re.split("[/,]", name)[0], credit)
        for step in steps.values()
        for name, credit in step.get("credits", {}).items()
    }
    pieces = pd.DataFrame(sorted(rows), columns=["recordings", "credit"])
    return pieces.groupby("credit", sort=False, as_index=False).agg(", ".join)[list(pieces)]


def _output_markdown(folder: Path, name: str) -> str | None:
    """Give the Markdown that shows the figure or table `name`, or None if its file is gone."""
    if (folder / f"{name}.png").exists():
        return f"![{heading(name)}]({name}.png)"
    if not (folder / f"{name}.csv").exists():
        return None
    tables = map(to_markdown, for_readers(read_cells(folder / f"{name}.csv")))
    return "\n\n".join([*tables, f"[{name}.csv]({name}.csv)"])


def write_gallery(folder: Path, steps: Steps) -> None:
    """Write the manifest, and a page with the verdict, the figures, the tables and the credits."""
    manifest = {"format": _FORMAT, "version": _VERSION, "steps": dict(sorted(steps.items()))}
    text = json.dumps(manifest, indent=1) + "\n"
    # A list of seeds goes on one line.
    text = re.sub(r"\[\n[\s\d,]+\]", lambda seeds: "".join(seeds[0].split()), text)
    write(folder / "manifest.json", text)

    parts = [f"{_MARK}\n{_OPENING}"]
    if len(verdict := _verdict_table(steps)):
        write_table(folder, _VERDICT, verdict, _VERDICT_RULES)
        if all(verdict.audio == RENDERED):
            parts.append(_ON_STAND_INS)
        link = f"[{_VERDICT}.csv]({_VERDICT}.csv)"
        parts += ["## Verdict", to_markdown(verdict), f"{_VERDICT_RULES} {link}"]
    parts.append(_READING)
    step_of = {name: step for step in steps.values() for name in step["outputs"]}
    for name in sorted(step_of, key=lambda name: (name.startswith("extra"), name)):
        step = step_of[name]
        if body := _output_markdown(folder, name):
            title = markdown_text(heading(name, step.get("titles", {}).get(name)))
            caption = f"{markdown_text(step['outputs'][name])} From `{step['notebook']}`."
            parts += [f"## {title}", caption.lstrip(), body]
    if len(credits := _credits(steps)):
        parts += ["## Credits", to_markdown(credits)]
    write(folder / "README.md", "\n\n".join(parts) + "\n")


def stored_report(experiment: str) -> Report:
    """Read an experiment as ``make figures`` last ran it, on real recordings.

    Parameters
    ----------
    experiment : str
        One of `EXPERIMENTS`, or "verdict" for the table that sums them all up.

    Returns
    -------
    Report
        Its runs and its tables, without its figures.

    See Also
    --------
    Study.run : Run an experiment here. Notebook ``06_evaluation`` uses both.
    """
    folder = shipped("figures")
    steps = read_manifest(folder)
    by_name = {key.partition("/")[2]: step for key, step in steps.items()}
    check_choice("experiment", experiment, [*filter(str.isidentifier, by_name), "verdict"])
    if experiment == "verdict":
        return Report(
            experiment,
            outputs={_VERDICT: _verdict_table(steps)},
            captions={_VERDICT: _VERDICT_RULES},
            titles={_VERDICT: "Verdict"},
        )

    def read(name: str) -> pd.DataFrame:
        table = read_csv(folder / f"{name}.csv")
        return table.assign(
            **table.filter(["condition", "published for"]).astype(object).fillna("")
        )

    step = by_name[experiment]
    captions = step["outputs"] | by_name.get(f"{experiment}/peass", {}).get("outputs", {})
    return Report(
        experiment,
        runs=read(f"runs_{experiment}"),
        outputs={name: read(name) for name in captions if not name.startswith("figure_")},
        captions=captions,
        provenance={name: step[name] for name in ("data", "settings", "versions")},
        titles=step.get("titles", {}),
    )
