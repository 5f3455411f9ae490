"""Our own method, which follows each instrument through time. ``docs/tracking.md`` describes it."""

from ..._support.errors import check_choice
from ...tracking import ACCOMPANIMENT_INGREDIENTS, INGREDIENTS, RETIRED
from ..interface import Method, Option


def _ingredients(name: str, value: object) -> tuple[str, ...]:
    names = tuple(value) if isinstance(value, list | tuple | set | frozenset) else (value,)
    for ingredient in names:
        check_choice(name, ingredient, INGREDIENTS + ACCOMPANIMENT_INGREDIENTS + RETIRED)
    return tuple(map(str, names))


_ANSWERS = {"auto": "auto", "yes": True, "no": False}


def _accompaniment(name: str, value: object) -> object:
    """The command's words are good in Python too."""
    answer = _ANSWERS.get(value, value) if isinstance(value, str) else value
    check_choice(name, answer, _ANSWERS.values())
    return answer if answer == "auto" else bool(answer)


METHOD = Method(
    "tracked",
    __name__,
    options=(
        Option(
            "accompaniment",
            "auto",
            _accompaniment,
            "whether one of the instruments is a piano, guitar or harp; its stem comes last",
            flag="--accompaniment",
            parser={"choices": tuple(_ANSWERS)},
            harmless=("auto", False),
        ),
        Option(
            "without",
            (),
            _ingredients,
            "which of `tracking.INGREDIENTS` to leave out, to see what they are for",
            harmless=((),),
        ),
    ),
    has_tones=True,
    can_count=True,
    takes_notes=True,
    max_instruments=4,
    fallback="paper",
)
