"""Every tuned number of tracking, by step; then those of the accompaniment and of the census.

A *frame* here is one at the usual hop, 21 ms; the steps convert with `pace`. A *bin* is one of the
logarithmic axis, 12 cents, and a *line* one of the spectrum, 7.8 Hz. A *share* is a part of a frame's energy
in √U, the unit of a path's costs.
"""

from math import inf
from typing import Any, NamedTuple


class Round(NamedTuple):
    notes: bool = True  # whether owners are sought note by note; otherwise each voice is its instrument
    trades: bool = False  # whether that search tries other starts
    spare: bool = True  # whether one more voice is followed


class _Plans(NamedTuple):
    learning: tuple[Round, ...] = Round(notes=False), Round(trades=True), Round(), Round(trades=True)
    knowing: tuple[Round, ...] = Round(), Round()


class _Spectrum(NamedTuple):
    lines: int = 1024  # up to 8 kHz
    widths: tuple[float, float] = 0.8, 2.5  # a peak counts by its width, within these of a steady one's


class _Evidence(NamedTuple):
    whitening: float = 0.6  # U is divided by this power of its usual level,
    whitening_bins: float = 5  # smoothed so far,
    faintest: float = 0.03  # plus this part of the highest
    brightening: float = 0.2  # beside an accompaniment, U rises with this power of the frequency instead,
    bright_hz: float = 400  # from about here
    floor_percentile: float = 10  # of each bin over time: what is always there is no note
    floor_bins: float = 12  # how far the floor is smoothed
    floor_frames: int = 1000  # about so many are looked at
    peak_bins: int = 5  # a peak stands above the bins this far away
    noise_lag: float = 4  # frames after which the peaks of noise are gone
    noise_lasting: float = 0.45  # noise keeps less than this part of its peaks for that long
    noise_frames: float = 6  # how far that is smoothed
    noise_level: float = 0.05  # of the typical energy; nothing louder is taken for noise
    quiet: float = 0.02  # of the typical energy; softer frames count for less in a path
    soft: float = 0.4  # the same in learning


class _Paths(NamedTuple):
    tone: float = 0.009  # shares, for any tone
    spare: float = 0.008  # shares more for a tone of the spare voice
    unusual: float = 0.017  # shares for each factor of e by which a pitch is rare for its instrument
    rarest: float = 0.003  # no pitch counts as rarer than this
    same_note: float = 4.5  # bins that a voice may move between two frames for free
    jump: float = 0.135  # shares for any greater move, and as much again for each octave
    start: float = 4 / 3  # jumps, for starting or stopping


class _Notes(NamedTuple):
    harmonics: int = 20  # how many describe a timbre
    flank: float = 0.5  # the part of what lies between the harmonics that is taken off them
    softest: float = 0.05  # of the whole tone; softer harmonics look alike
    ahead: float = 6  # a note rings on where its level over so many frames is below its highest,
    sustain_power: float = 2.7  # and counts as held by this power of their ratio
    least_frames: int = 5  # shorter notes say nothing of vibrato, shimmer and swell
    half_trust_frames: float = 6  # and notes this long count half in that
    vibrato: float = 0.7  # the scales of the features, beside a harmonic's log-amplitude
    shimmer: float = 0.5
    swell: float = 3
    level: float = 1.1
    length: float = 0.4
    steadiest: float = 0.05  # bins per frame; less vibrato looks alike
    smoothest: float = 0.005  # nepers per frame; likewise for shimmer
    shortest: float = 2  # frames; likewise for length


class _Links(NamedTuple):
    overlap: float = 2.1  # for one frame at full level in which an instrument would play two notes
    overlap_power: float = 0.6  # further frames cost less
    leap: float = 4.2  # per octave
    usual_leap: float = 0.75  # octaves; smaller steps are rewarded
    greatest_leap: float = 2.5  # octaves; greater ones cost no more
    leap_frames: float = 40  # after a rest this long, a leap matters 1/e as much
    crossing: float = 0.24  # times the root of the frames in which the lower instrument plays higher
    unison: float = 0.08  # octaves within which that is no crossing
    lock_bins: float = 0.5  # how near to a harmonic of another note a ghost lies
    highest_ghost: int = 6  # and to which at most


class _Strays(NamedTuple):
    each: float = 1
    distance: float = 3.6  # per octave from its instrument's last note; a long rest counts as one more
    held: float = 0.6  # for one frame in which it is held at full level;
    level_power: float = 0.35  # softer frames cost less,
    length_power: float = 0.7  # and so do further ones


class _Owners(NamedTuple):
    timbre: float = 0.45  # the weights of the costs, which are negative log-probabilities
    range: float = 0.7
    noise: float = 0.25  # how far a feature differs from one note of an instrument to the next
    mean: float = 0.35  # and between instruments: overall,
    slope: float = 0.15  # per octave,
    detail: float = 0.13  # and locally
    detail_octaves: float = 0.35  # what locally means
    narrowest: float = 0.27  # octaves, the least spread of a range
    widest: float = 0.52  # and the most by which a note is judged, or one range would span two players
    short: float = 2.3  # frames at full level; shorter notes count for less
    long: float = 60  # and longer ones for more
    beam: tuple[int, ...] = 6, 14, 24  # states kept for two, three and four instruments
    refits: int = 4  # how often instruments and assignment are fitted in turn
    trades: tuple[tuple[float, float], ...] = ((0.5, 1), (0, 0.25), (0.25, 0.5), (0.5, 0.75), (0.75, 1))
    edges: tuple[float, ...] = 0.3, 0.12  # parts of a range that are offered to the neighbour
    draws: int = 8  # assignments whose mean gives the odds
    temperature: float = 2  # one that costs so much more is drawn 1/e as often
    shake: float = 1  # the deviation of the noise on a note's costs in a draw


class _Voices(NamedTuple):
    first_decay: float = 0.8  # the first spectrum in √U falls with this power of the harmonic's number
    first_lean: float = 1.5  # per squared octave: how fast the first range falls off around its home
    spectrum_bins: float = 25  # how far each is smoothed over pitch
    range_bins: float = 30
    shrink: float = 0.11  # the pull towards the overall spectrum, as a part of the best-known pitch's weight


class _Refit(NamedTuple):
    steps: int = 6
    harmonics: int = 40
    least: float = 1e-3  # no harmonic starts below this part of its note
    lead: float = 3  # frames by which a note may begin before the path has it
    ring: float = 20  # and ring on after it
    outside: float = 0.3  # how much dearer a tone is at the end of those
    doubted: float = 0.19  # and if it is surely no melody's
    fading: float = 2  # and by how many nepers softer it starts
    width: float = 1.1  # of a harmonic, over that of a steady sinusoid
    blur: float = 0.003  # it is wider by this part of its frequency, and by how far it glides in a frame,
    unsure: float = 0.008  # and by this part where the path does not have it
    pull: float = 2  # of a note's harmonics towards its instrument's, over its own weight
    near_bins: float = 25  # which notes count for that
    same_pitch: float = 10  # those of the same pitch count so much more


class _Breath(NamedTuple):
    frames: float = 5  # how far an instrument's noise is smoothed over time
    lines: float = 4  # and over frequency
    first: float = 0.3  # the part of the spectrum that it starts with
    first_lines: float = 20  # how far that is smoothed
    first_room: float = 0.5  # the room's noise starts at this part
    room_percentile: float = 20  # of this level of each line
    room_frames: int = 200  # in about so many frames


class Mask(NamedTuple):
    mean: float = 0.4  # a tone claims its fitted level, and this part of its note's mean level
    halo: float = 0.3  # a harmonic's claim on what lies around it,
    halo_width: float = 8  # in widths of a steady one
    edge: float = 1  # and this part of the mean level more where its note begins or ends,
    edge_frames: float = 2  # for about so long
    breath: float = 0.7  # the part of its noise that an instrument claims
    room: float = 1  # and of the room's
    keys: float = 0.8  # and an accompaniment of its keys
    exponent: float = 1.5  # of the magnitudes: between the paper's 1 and Wiener's 2
    top_lines: int = 192  # what lies above the spectrum is shared like these


class _Phases(NamedTuple):
    harmonics: int = 8  # of each note, as far as they lie below
    lines: int = 512  # 4 kHz
    outside: float = 0.3  # of the frames by which the refit lengthens a note
    alone: float = 4  # a harmonic tells its note's phase by this power of its share
    knot_frames: float = 18  # between two independent values of a harmonic's factor
    unsteady: float = 1.2  # the variance of what follows no sinusoid, over the square of the whole model
    block_frames: int = 256  # are fitted at a time


class Timbre(NamedTuple):
    decay: float  # harmonics fall with this power of their number,
    rolloff_hz: float  # and by 1/e over this frequency,
    floor: float  # but not below this
    lowest_hz: float  # the instrument's body gives little below this


class _Keys(NamedTuple):
    harmonics: int = 30
    dull: Timbre = Timbre(1, 3000, 0.02, 90)
    bright: Timbre = Timbre(0.5, 9000, 0.3, 90)
    blur: float = 0.001  # a partial is wider by this part of its frequency
    stiffness: float = 3e-4  # b of middle C
    stiffness_keys: float = 8.5  # it doubles over so many keys
    least_stiffness: float = 1e-4
    tuning_frames: int = 400  # about so many are looked at for the pitch standard,
    tuning_hz: tuple[float, float] = 150, 2000  # in this band
    half_frames: float = 14  # after so many, a key has at most half its level
    pull: float = 0.5  # of a key's spectrum towards the plain one, over its own and the mean key's weight


class _Strokes(NamedTuple):
    lines: tuple[int, int] = 4, 300  # where a thump is sought
    valley_lines: int = 9  # the lowest of so many is the noise between the peaks
    quiet: float = 0.05  # of the mean level; a rise from less than this counts for less
    usual_frames: float = 25  # a thump stands above the median of so many
    thump: float = 0.067  # by this part of the noise
    rise: float = 0.15  # the part of a key's partials that must be new at a thump
    before: float = 1  # frames around it in which the key may grow
    after: float = 2


class _Sieve(NamedTuple):
    lines: int = 512  # up to 4 kHz
    numbers: tuple[float, float] = 36, 96  # the free pitches, as in MIDI
    step: float = 1 / 3
    timbre: Timbre = Timbre(1, 3000, 0.02, 90)
    learned: float = 0.67  # the part of their spectra that comes from the melodies of the pass before
    blur: float = 0.005
    first: float = 0.5  # the part of the spectrum that they start with, and the keys too
    first_noise: float = 0.1
    cost: float = 1.44  # of a free pitch, where a key costs 1
    unusual: float = 0.23  # times so much more outside the ranges of those melodies
    few: float = 0.34  # so much more for one that is far from the strongest of its frame
    steady: float = 0.33  # in each step, their levels move so far towards their mean
    steady_frames: float = 7  # over so many frames
    power: float = 0.33  # the evidence is scaled by this power of their share


class _Octaves(NamedTuple):
    harmonics: int = 8  # that are sought between those of a note
    flank_lines: float = 4  # each is compared with what lies so far beside it
    least: float = 0.02  # is added before a logarithm is taken
    lowest_bin: float = 150  # 55 Hz
    priors: tuple[float, ...] = 4.3, 2.1, -0.2  # a logistic regression, for the second harmonic and the next:
    peaks: float = 3.5  # the weight of the logarithm of those peaks' contrast,
    lonely: float = 1.5  # and of the note's fundamental over its next two harmonics


class _Doubts(NamedTuple):
    harmonics: int = 16  # under which the sieve's verdict is read
    upper: int = 3  # from this one on, they make a note bright
    timbre: int = 12  # harmonics that are compared with those of other notes
    near_octaves: float = 0.4  # within about this distance
    attack_frames: float = 3  # these, and those of the release, say nothing of whether a note falls
    release_frames: float = 2
    clear_slope: float = 0.02  # nepers per frame
    least: float = 0.02  # is added to a sign before its logarithm is taken
    crowd: float = 0.5  # with n melodies, a note seems louder by this power of n
    neighbours: float = 1.5  # the weight of the verdict on the notes around it,
    neighbour_frames: float = 50  # within about this time
    neighbour_bins: float = 20  # and distance in pitch
    short: float = 3  # frames at full level; shorter notes count for less in that
    abstaining: float = 0.5  # so many more have no opinion
    learned_from: float = 0.7  # the belief above which a note teaches its instrument,
    kept: float = 0.05  # and above which it is fitted


class Signs(NamedTuple):
    """What speaks for a note being a melody's. The defaults are weights, from a logistic regression."""

    always: Any = 15.0
    won: Any = 1.95  # the logarithm of the part of its harmonics that the free pitches won in the sieve
    loud: Any = 3.6  # and of their part in the spectrum
    louder: Any = -2.8  # the same, less that of the usual note
    rising: Any = 1.9  # how seldom its harmonics fall
    level: Any = 1.5  # the logarithm of its level in what the sieve left, beside the usual note's
    bright: Any = 0.67  # and of the part that lies in its upper harmonics
    away: Any = -1.6  # squared octaves from its instrument's mean pitch
    strange: Any = -0.8  # how unlike the other notes it sounds


class Pass(NamedTuple):
    sieve_steps: int
    rounds: int
    refit_steps: int


class _Chords(NamedTuple):
    passes: tuple[Pass, ...] = Pass(14, 2, 5), Pass(9, 1, 5), Pass(9, 1, 5), Pass(9, 1, 5), Pass(9, 2, 14)
    round: Round = Round(trades=True, spare=False)  # a spare voice would only follow the chords
    first: float = 0.4  # the part of the spectrum that the keys start with in the refit
    cost: float = 0.95  # of a key there, where a melody's tone costs 1
    settling: int = 2  # steps before their spectra are learned
    bands: int = 12  # of noise, for hammers and all else
    first_noise: float = 0.05


class _Struck(NamedTuple):
    lines: tuple[int, int] = 12, 448  # where struck partials are counted
    prominence: float = 1.8  # a partial is so much higher
    around_lines: int = 25  # than the mean of these
    thump: float = 0.15
    rise: float = 0.7  # nepers at least,
    rise_frames: float = 4
    fall: float = 1  # and then nepers at most
    fall_frames: float = 5
    least_fall: float = 0.02  # nepers in each of them
    drift_cents: float = 2
    enough: float = 0.065  # of them per frame, for an accompaniment
    chords: float = 0.085  # which also needs a third tone with this part of the second one's presence,
    sure: float = 0.22  # unless there are so many


class _Census(NamedTuple):
    needed: tuple[float, ...] = 0, 0.042, 0.025, 0.005  # each voice's presence, over that of the first
    beside_keys: tuple[float, ...] = 3e-3, 8e-4, 3e-4, inf  # the same with an accompaniment, absolute
    harmonics: int = 8  # that count for it
    short: float = 10  # frames; a note this long counts half, since echoes come and go
    margin: float = 2.5  # the factor by which a presence must miss those before a warning


class _Report(NamedTuple):
    chord: int = 8  # keys at most in a frame of the tones
    softest: float = 0.25  # of the frame's strongest key
    silent: float = 0.1  # and of the usual strongest one
    range_keys: float = 3  # how far the accompaniment's range is smoothed
    retune: float = 0.2  # semitones between a dictionary and a recording before its keys are tuned again


PLANS = _Plans()
SPECTRUM = _Spectrum()
EVIDENCE = _Evidence()
PATHS = _Paths()
NOTES = _Notes()
LINKS = _Links()
STRAYS = _Strays()
OWNERS = _Owners()
VOICES = _Voices()
REFIT = _Refit()
BREATH = _Breath()
MASK = Mask()
MASK_BESIDE_KEYS = Mask(halo=0.03, edge=0.3, breath=0.25, room=0.3, exponent=1.05)
PHASES = _Phases()
KEYS = _Keys()
STROKES = _Strokes()
SIEVE = _Sieve()
OCTAVES = _Octaves()
DOUBTS = _Doubts()
CHORDS = _Chords()
STRUCK = _Struck()
CENSUS = _Census()
REPORT = _Report()
SIGNS = Signs()
