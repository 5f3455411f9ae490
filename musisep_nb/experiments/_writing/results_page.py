"""``results.md``: a page whose prose is anybody's, and whose tables stand between marks."""

import re
from pathlib import Path

from ..._support.errors import MusisepError

_BEGIN, _END = "<!-- scoreboard: {} -->", "<!-- end of the scoreboard's table -->"
_BLOCK = re.compile(rf"^{_BEGIN.format('([a-z-]+)')}\n((?:(?!<!--).)*){_END}$", re.M | re.S)
_NEW_PAGE = "# Results\n\nMean gain-only SDR (BSS Eval 2.1) in dB, from `musisep-nb scoreboard`.\n"


def _block(name: str, table: str) -> str:
    return f"{_BEGIN.format(name)}\n\n{table}\n\n{_END}"


def page_with(path: Path, tables: dict[str, str]) -> str:
    """The page at `path`, or a new one, with these `tables` in Markdown by the names of their marks."""
    if not path.exists():
        return "\n".join([_NEW_PAGE, *(f"{_block(name, table)}\n" for name, table in tables.items())])
    try:
        page = path.read_text("utf-8")
    except (OSError, ValueError):
        raise MusisepError(f"cannot read {path} as UTF-8; move it away, or choose another folder") from None
    found = [match[1] for match in _BLOCK.finditer(page)]
    if absent := [name for name in tables if name not in found]:
        raise MusisepError(
            f"{path} has no place for a table: it lacks the lines {_BEGIN.format(absent[0])} and {_END}; "
            "add them, or choose another folder"
        )
    return _BLOCK.sub(lambda old: _block(old[1], tables[old[1]]) if old[1] in tables else old[0], page)
