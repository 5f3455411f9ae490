"""The command ``separate``."""

from pathlib import Path
from typing import Any

from .._support.errors import MusisepError
from .._support.files import PIPE
from ._flags import EXTRAS
from ._messages import report


def run_separate(
    files: list[Path],
    output: Path,
    format: str,
    start: float,
    end: float | None,
    minus_one: bool,
    dictionary: Path | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Check the flags against each other, and separate each file. One that fails stops no other."""
    from .._support.memory import mind_address_limit
    from ..data.audio.store import Excerpt
    from ..dictionary import Dictionary
    from ..separation.files import Order, decisions, name_of, separate_file
    from ..separation.outputs import Outputs, place_outputs
    from ..separation.plan import make_plan

    extras = {kind: path for kind in EXTRAS if (path := options.pop(f"save_{kind}"))}
    if options["notes"] and len(files) > 1:
        raise MusisepError("--notes holds the times of one recording, so it takes only one")
    plan = make_plan(dictionary=Dictionary.load(dictionary) if dictionary else None, **options)
    if extras and not plan.has_dictionary:
        raise MusisepError(
            f"--method {plan.method} gives no dictionary, no tones and no notes to save"
        )
    if minus_one and plan.n_instruments == 1:
        raise MusisepError("--minus-one needs at least two instruments")
    if end is not None and end <= start:
        raise MusisepError(f"--end ({end:g} s) must come after --start ({start:g} s)")
    if files.count(PIPE) > 1:
        raise MusisepError("- stands for the standard input, which can be read only once")
    placed = place_outputs(
        files,
        Outputs(output, format, minus_one, extras, noise=plan.noise == "apart"),
        plan.stem_names(plan.n_instruments),
        also_read=[path for path in (options["notes"], options["score"]) if path],
    )
    mind_address_limit("separating")
    order = Order(plan, Excerpt(start, end) if end else Excerpt(start), overwrite, len(files) > 1)

    failed: list[str] = []
    for index, (file, outputs) in enumerate(zip(files, placed, strict=True)):
        try:
            result = separate_file(file, outputs, order, is_first=len(failed) == index)
        except Exception as error:
            if not order.is_batch:
                raise
            report(error, name_of(file))
            failed.append(str(file))
            continue
        done = f"Separated {name_of(file)}" if order.is_batch else "Separated"
        paths = (f"  {path}" for path in outputs.all(result.names))
        lines = f"{done} with method {result.method}:", *paths, *decisions(result, plan, outputs)
        print(*lines, sep="\n", flush=True)
        del result  # before the next recording needs the room
    if failed:
        raise MusisepError(
            f"{len(failed)} of {len(files)} files not separated: {', '.join(failed)}"
        )
