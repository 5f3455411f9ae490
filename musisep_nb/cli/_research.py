"""The commands for research: ``reproduce``, ``scoreboard`` and ``fetch``."""

import argparse
from pathlib import Path

from .._support.errors import MusisepError
from .._support.files import as_path
from .._support.ranges import METHODS


def add_reproduce(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of ``reproduce``."""
    add = parser.add_argument
    add(
        "-o", "--output", type=Path, default=Path("figures"), metavar="DIR", help="default: figures"
    )
    add("--profile", choices=("preview", "quick", "paper"), help="how thorough (default: quick)")
    add(
        "--data",
        metavar="DIR",
        help="the paper's data sets, or folders of stems (default: stand-ins)",
    )
    add(
        "--real",
        action="store_const",
        const=True,
        help="download real recordings in place of rendered stand-ins",
    )
    add(
        "--notebook",
        dest="notebooks",
        action="extend",
        nargs="+",
        metavar="N",
        help="only these, as in 05",
    )
    add(
        "--experiment",
        dest="experiments",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="only these",
    )
    add(
        "-p",
        dest="pairs",
        action="append",
        nargs=2,
        metavar=("NAME", "VALUE"),
        help="set a parameter",
    )
    add(
        "-f",
        "--parameters-file",
        dest="file",
        type=as_path,
        metavar="YAML",
        help="flags override it",
    )
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster (default: this machine's cores)")


def run_reproduce(
    output: Path,
    notebooks: list[str] | None,
    pairs: list[list[str]] | None,
    file: Path | None,
    **flags: object,
) -> None:
    """Run the notebooks with the parameters of the file, the pairs and the flags."""
    from ..experiments.batch import gather, reproduce

    reproduce(output, notebooks or (), gather(file, pairs or (), flags))


def add_scoreboard(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of ``scoreboard``."""
    add = parser.add_argument
    add("-o", "--output", type=Path, default=Path("docs"), metavar="DIR", help="default: docs")
    add(
        "--group",
        dest="groups",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="only these, as in duets",
    )
    add(
        "--store",
        type=Path,
        metavar="DIR",
        help="keep each finished run there, and reuse what it holds",
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--method",
        dest="methods",
        action="extend",
        nargs="+",
        choices=list(METHODS),
        help="only these",
    )
    add(
        "--quick",
        dest="methods",
        action="store_const",
        const=["tracked"],
        help="only the default method",
    )
    add(
        "--tables-only",
        action="store_true",
        help="run nothing; rewrite the page's tables from the scores",
    )


def run_scoreboard(
    output: Path,
    groups: list[str] | None,
    methods: list[str] | None,
    store: Path | None,
    tables_only: bool,
) -> None:
    """Score the methods, or only write the tables again."""
    from ..experiments.scoreboard import Scoreboard

    board = Scoreboard(output)
    if not tables_only:
        board.run(groups or (), methods or (), store)
    elif board.scores_path.exists():
        board.write_page()
    else:
        raise MusisepError(f"there is no {board.scores_path} yet; leave out --tables-only")
    print(f"The scores are in {board.scores_path}, and the tables in {board.page_path}")


def add_fetch(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of ``fetch``."""
    add = parser.add_argument
    add("folder", type=Path, nargs="?", default=Path("data"), metavar="DIR", help="default: data")
    add(
        "--recordings",
        action="store_true",
        help="the real recordings of load_example, not the authors' archive",
    )
    add("--url", help="a mirror of the archive (default: the authors' address)")
    add("--sha256", metavar="HASH", help="refuse an archive with another checksum")


def run_fetch(folder: Path, recordings: bool, url: str | None, sha256: str | None) -> None:
    """Download the real recordings or the authors' archive."""
    from ..data.catalogue import fetch_all
    from ..data.datasets import fetch

    if recordings and (url or sha256):
        raise MusisepError(
            "--url and --sha256 are for the authors' archive; --recordings reads MUSISEP_NB_MIRROR"
        )
    print(fetch_all(folder) if recordings else fetch(folder, url=url, sha256=sha256))
