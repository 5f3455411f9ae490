"""A score as one more source of notes: `read_score` reads it, and `align` finds it in a recording.

``separate(score=...)`` is the way in, and ``docs/scores.md`` describes it. Notebook: ``09_score``.
"""

from .alignment import Alignment, align, count_stems
from .reading import read_score
from .score import Part, Score

__all__ = ["Alignment", "Part", "Score", "align", "count_stems", "read_score"]
