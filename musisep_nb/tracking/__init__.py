"""Beyond the paper: follow each instrument through time.

``separate(method="tracked")`` is the way in, and ``docs/tracking.md`` describes it. The notebooks
``07_beyond_the_paper`` and ``08_chords`` teach it. `entry` puts two halves together: `_find` turns
audio into a table of `notes`, and `_stems` turns audio and notes into stems.

In the names of constants, a *frame* is one at the default hop, 21 ms. A *bin* is one of the
`Spectrum`, 7.8 Hz, and a *log bin* one of the logarithmic axis, 12 cents. A *tone* is one frame of
a note.

Attributes
----------
INGREDIENTS : tuple of str
    The steps that ``separate(without=...)`` can leave out. The code knows them by these names.
ACCOMPANIMENT_INGREDIENTS : tuple of str
    The same for the steps that only run beside an accompaniment. In both, a name that has no
    comment in the source is that of a step which no longer exists, and changes nothing.
"""

__all__ = ["ACCOMPANIMENT_INGREDIENTS", "INGREDIENTS"]

INGREDIENTS = (
    "salience",  # the network's opinion of each pitch
    "whitening",  # evening out the bins that are loud throughout
    "floor",  # taking off the noise floor
    "continuity",  # the cost of a track's jumps
    "spectra",  # a timbre that changes with the pitch
    "ranges",  # how usual each pitch is for an instrument
    "notes",  # giving each segment to an instrument, whichever track found it
    "spare",
    "strays",
    "trades",  # restarting the assignment with whole groups of segments exchanged
    "order",  # the cost of crossing voices
    "odds",  # sharing a segment whose player is uncertain
    "refit",  # fitting the notes to the spectrum
    "room",  # letting notes ring on by the room's decay
    "sharing",  # a soft mask that shares out every bin
    "phase",  # fitting the low harmonics as sinusoids
)
ACCOMPANIMENT_INGREDIENTS = (
    "decay",  # a struck note can only die away
    "sieve",  # the melodies follow the pitches that the network hears as held
    "doubts",  # how likely a segment is a melody's, and not a chord's
    "octaves",
    "keys",
    "timbres",
)
# `without=` takes these too, to no effect.
RETIRED = "spare", "strays", "inharmonicity", "octaves", "keys", "timbres"
