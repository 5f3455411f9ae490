"""Beyond the paper: follow each instrument through time. Notebooks: ``07_beyond_the_paper``, ``08_chords``.

``separate(method="tracked")`` is the way in, ``docs/tracking.md`` describes the steps, and `ensemble` puts
them together.
"""

__all__ = ["ACCOMPANIMENT_INGREDIENTS", "INGREDIENTS"]

INGREDIENTS = (
    "whitening",
    "floor",
    "continuity",
    "spectra",
    "ranges",
    "notes",
    "spare",
    "strays",
    "trades",
    "order",
    "odds",
    "refit",
    "sharing",
    "phase",
)
ACCOMPANIMENT_INGREDIENTS = "decay", "sieve", "octaves", "doubts", "keys", "timbres"
RETIRED = ("inharmonicity",)  # `without=` takes these too
