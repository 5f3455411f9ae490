"""The order in which the bars of MusicXML are played: repeats, endings, da capo, segno and coda.

A *jump* is a da capo or a dal segno, and its *reprise* the bars that it plays again. A file may
hold several movements or songs. Repeats and jumps stay within their own.
"""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, chain, pairwise, starmap
from xml.etree.ElementTree import Element

from ._score import MAX_BARS, check_limit

_MAX_ENDING_BARS = 64
_ENDLESS = "bars, and it has repeats that hardly end"

# Each kind of mark, as a file prints it that does not say how it is played.
_WORDS = {
    "dacapo": r"^dc\b|\b(d\. ?c\b|da ?capo)",
    "dalsegno": r"^ds\b|\b(d\. ?s\b|dal ?segno|capo al segno)",
    "tocoda": r"^\W*(to|al|alla) coda",
    "coda": r"^\W*coda\b",
    "fine": r"^\W*(fine?|ende)\W*$",
    "alfine": r"\bal fine",
    "segno": r"^\W*segno\W*$",
    "title": r"^(([ivx]+\.|no\. ?\d+\.?) +[^\W\d]{4}|(tempo di )?m[ei]nuet|scherzo\b|rond(o|eau)"
    r"|gavot|bourr|saraband|gigue|aria\b|finale)",
    "tempo": r"^(allegr|andant|adagio|prest|larg|lento|vivace|moderato)",
    # It begins like a movement, but a da capo leads back over it.
    "trio": r"^\W*(trio|alternativo|minore|maggiore|musette|(m[ei]nuet|gavot|bourr)\w* (ii|2)\b)",
}
# The kinds of mark that are elements of their own.
_ELEMENTS = {"segno": ".//segno", "coda": ".//coda", "signatures": "attributes[key][time]"}
_REMARK = re.compile(r"\b(on|after|no|not|senza|dopo|nach|beim?|ohne)\b.*")  # "tacet on D.S."


@dataclass
class BarSigns:
    """The signs of one bar that bear on the order of playing."""

    opens: bool = False  # a repeat
    times: int = 0  # that the passage which it closes is played
    passes: set[int] = field(default_factory=set)  # in which it is played, if it lies in an ending
    # Its kinds of mark, each with its name or "". Beside those of `_WORDS` and `_ELEMENTS`, there
    # are "final" for a final bar line, and "first" if it begins a movement.
    marks: dict[str, str] = field(default_factory=dict)

    @property
    def jumps(self) -> bool:
        """Whether it ends with a da capo or a dal segno."""
        return "dacapo" in self.marks or "dalsegno" in self.marks


def _marks(measure: Element) -> Iterator[tuple[str, str]]:
    """Find the kind and the name of each mark in a `measure`, the most reliable last."""
    yield from ((kind, "") for kind, path in _ELEMENTS.items() if measure.find(path) is not None)
    for words in chain(measure.iter("words"), measure.iter("rehearsal")):
        text = _REMARK.sub("", " ".join((words.text or "").lower().split()))
        number = "".join(re.findall(r"\b(?:\d|i+)$", text))
        yield from ((kind, number) for kind, pattern in _WORDS.items() if re.search(pattern, text))
    for sound in measure.iter("sound"):
        yield from (mark for mark in sound.items() if mark[0] in _WORDS and mark[1] != "no")
    style = measure.findtext("barline[bar-style][last()]/bar-style")
    if style == "light-heavy" and measure.find("barline/repeat[@direction='backward']") is None:
        yield "final", ""


def _read_repeats(measures: Sequence[Element], bars: list[BarSigns]) -> None:
    """Note the repeat signs and the endings of one part's `measures` in the `bars`."""
    passes: set[int] = set()  # of the ending that is open
    for index, measure in enumerate(measures):
        for ending in measure.iterfind("barline/ending[@type='start']"):
            numbers = re.findall(r"\d+", ending.get("number") or ending.text or "")
            passes = {int(number) for number in numbers if len(number) <= 2}
        bars[index].passes |= passes
        bars[index].opens |= measure.find(".//sound[@forward-repeat='yes']") is not None
        for barline in measure.iterfind("barline[repeat]"):
            side = barline.get("location")
            if barline.find("repeat[@direction='forward']") is not None:
                bars[index + 1 if side == "right" else index].opens = True
            for repeat in barline.iterfind("repeat[@direction='backward']"):
                times = re.fullmatch(r"\s*0*([1-9]\d?)\s*", repeat.get("times", ""))
                bars[index - 1 if side == "left" else index].times = int(times[1]) if times else 2
                passes = passes if side == "left" else set()
        is_closed = any(one.get("type") != "start" for one in measure.iterfind("barline/ending"))
        if is_closed or (passes and 1 not in passes and not _closes_later(measures, index)):
            passes = set()  # a last ending may be left open


def _closes_later(measures: Sequence[Element], index: int) -> bool:
    """Tell whether the ending that is open in the measure at `index` has an end soon."""
    later = measures[index + 1 : index + _MAX_ENDING_BARS]
    endings = (ending for measure in later for ending in measure.iter("ending"))
    return next((ending.get("type") != "start" for ending in endings), False)


def _read_signs(parts: Iterable[Sequence[Element]], numbers: Sequence[str]) -> list[BarSigns]:
    """Gather the signs of each bar from all `parts`, since some programs write a sign in only one.

    The bars have these printed `numbers`.
    """
    bars = [BarSigns() for _ in range(len(numbers) + 1)]  # and one for a sign past either end
    for measures in parts:
        _read_repeats(measures, bars)
        for bar, measure in zip(bars, measures, strict=False):
            for kind, name in _marks(measure):
                bar.marks[kind] = name or bar.marks.get(kind, "")
    for index, (before, bar) in enumerate(pairwise(bars[:-1]), 1):
        if (
            "final" in before.marks
            or ("title" in bar.marks and not bar.jumps)
            or ("tempo" in bar.marks and (before.times or "signatures" in bar.marks))
            # The numbers begin anew, with 1 or with a pickup.
            or re.match(r"([2-9]|\d\d+) (0 )?1 ", " ".join([*numbers[index - 1 : index + 2], ""]))
        ):
            bar.marks["first"] = ""
    return bars[:-1]


def _groups(bars: Sequence[BarSigns]) -> Iterator[range]:
    """Cut the `bars` into groups: the endings of one repeat together, and each other bar alone."""
    firsts = [
        index
        for index, bar in enumerate(bars)
        if bar.opens or not (index and bar.passes and bars[index - 1].passes)
    ]
    return starmap(range, pairwise([*firsts, len(bars)]))


def _with_repeats(bars: Sequence[BarSigns], name: str) -> list[int]:
    """List the indices of the `bars` with each repeat written out, but without any jump.

    Without an opening sign, a repeat goes back to the end of the one before, or to the start of the
    movement.
    """
    order: list[int] = []
    opened: list[int] = []  # where in the order the opening signs lie that are not yet closed
    section = 0  # and where a repeat without one begins
    for group in _groups(bars):
        bar = bars[group.start]
        if "first" in bar.marks and not bar.passes:
            section = len(order)
            # An opening sign is surer than a new tempo, or than the final bar line of a Fine.
            before = bars[group.start - 1].marks
            if "title" in bar.marks or ("final" in before and "fine" not in before):
                opened.clear()
        if bar.opens:
            opened.append(len(order))
        closing = [bars[index] for index in group if bars[index].times]
        if not closing:
            order += sorted(group, key=lambda index: min(bars[index].passes, default=0))
            continue
        start = opened.pop() if opened else section
        n_passes = max(max(one.times, max(one.passes, default=0) + 1) for one in closing)
        order[start:] = chain.from_iterable(
            order[start:] + [k for k in group if not bar.passes or current in bars[k].passes]
            for current in range(1, n_passes + 1)
        )
        section = len(order)
        check_limit(name, len(order), MAX_BARS, _ENDLESS)
    return order


def _marked(bars: Sequence[BarSigns], kind: str, start: int, stop: int) -> list[int]:
    """List the bars from `start` up to `stop` that have a mark of this `kind`."""
    return [index for index in range(start, stop) if kind in bars[index].marks]


def _capo(bars: Sequence[BarSigns], jump: int, since: int, last_capo: int) -> int:
    """Find the first bar of the movement that has a `jump`.

    The jump before lies just before the bar `since`, and its movement began at `last_capo`.
    """
    # A Fine often has a final bar line, so only what begins before the last way out counts.
    exits = _marked(bars, "fine", since, jump) or _marked(bars, "tocoda", since, jump)
    if not exits and "alfine" in bars[jump].marks:  # the bar line is all there is of the Fine
        exits = _marked(bars, "final", since, jump)
    firsts = _marked(bars, "first", since, max(exits, default=jump) + 1)
    firsts = [index for index in firsts if not bars[index].marks.keys() & {"trio", "coda"}]
    # After a jump that needs no coda, a new way out belongs to a new movement.
    is_new = exits and not bars[since].marks.keys() & {"trio", "coda"}
    return max(firsts, default=since if is_new else last_capo)


def _target(bars: Sequence[BarSigns], jump: int, earliest: int, capo: int) -> int:
    """Find where a `jump` leads: to the latest segno, of its name if it can, or to the `capo`."""
    name = bars[jump].marks.get("dalsegno")
    signs = _marked(bars, "segno", earliest, jump) if name is not None else []
    return max(signs, key=lambda index: (bars[index].marks["segno"] == name, index), default=capo)


def _way_out(bars: Sequence[BarSigns], start: int, jump: int) -> tuple[int, int]:
    """Find before which bar a reprise from `start` stops, and with which the music then goes on."""
    after = jump + 1
    movement_end = min(_marked(bars, "first", after + 1, len(bars)), default=len(bars))
    codas = _marked(bars, "coda", after, movement_end)
    # "To Coda" may be just a first coda sign.
    exits = _marked(bars, "tocoda", start, jump) or _marked(bars, "coda", start, jump)
    if codas and exits:
        named = [
            (way + 1, coda)
            for coda in codas
            for way in reversed(exits)
            if bars[way].marks.get("tocoda") == bars[coda].marks["coda"] != ""
        ]
        return named[0] if named else (exits[-1] + 1, codas[0])
    for kind in "fine", "tocoda", "final":
        if ways := _marked(bars, kind, start, jump):
            return ways[-1] + 1, after
    if trios := _marked(bars, "trio", start + 1, after):
        return trios[0], after
    # A jump in a first ending makes a repeat, whose second pass leaves that ending out.
    if bars[jump].passes and after < len(bars) and bars[after].passes:
        return max((k + 1 for k in range(start, jump) if not bars[k].passes), default=start), after
    return after, after


def _stretches(bars: Sequence[BarSigns]) -> Iterator[range]:
    """Cut the playing into stretches between the jumps."""
    since = capo = resume = 0
    for jump, bar in enumerate(bars):
        if bar.jumps and jump >= resume:
            yield range(resume, jump + 1)
            capo = _capo(bars, jump, since, capo)
            start = _target(bars, jump, min(capo, since), capo)
            stop, resume = _way_out(bars, start, jump)
            yield range(start, stop)
            since = jump + 1
    yield range(resume, len(bars))


def playing_order(
    parts: Iterable[Sequence[Element]], numbers: Sequence[str], name: str
) -> list[int]:
    """List the indices of the bars as they are played, from the measures of all `parts`.

    All repeats are taken, in a reprise too: the aligner can skip one more easily than add one.
    """
    bars = _read_signs(parts, numbers)
    straight = _with_repeats(bars, name)
    reached = list(accumulate(straight, max))
    order: list[int] = []
    for stretch in _stretches(bars):
        order += straight[bisect_left(reached, stretch.start) : bisect_left(reached, stretch.stop)]
        check_limit(name, len(order), MAX_BARS, _ENDLESS)
    # A direction may have been misread. The aligner can jump to any bar, so none must be missing.
    return order + sorted(set(range(len(bars))) - set(order))
