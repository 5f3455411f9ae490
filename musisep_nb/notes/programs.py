"""Which General MIDI program an instrument's name stands for."""

import re
import unicodedata

# Counted from 0, with patterns of whole words in English, German, French, Italian and Spanish.
# The first that fits wins, so a bass clarinet is a clarinet before it is a bass.
_PROGRAMS = {
    6: "harpsichord|cembalo|clavicembalo|clavecin|clavecimbalo",
    19: "organ|orgel|orgue|organo",
    0: "piano|pianoforte|fortepiano|klavier|keyboard|keys|pno|pf",
    8: "celesta",
    9: "glockenspiel",
    11: "vibraphone?|vibes",
    12: "marimba",
    13: "xylophone?",
    21: "accordion|akkordeon|accordeon|acordeon|fisarmonica|bandoneon",
    22: "harmonica|mundharmonika",
    33: "bass guitar|electric bass|e bass",
    27: "electric guitar|e gitarre",
    24: "guitar|gitarre|guitare|chitarra|guitarra|lute|laute|theorbo|ukulele|mandoline?",
    105: "banjo",
    46: "harp|harfe|harpe|arpa",
    72: "piccolo|ottavino|flautin",
    74: "recorder|(alt|sopran|tenor|bass)?blockflote|flute a bec|flauto dolce|flauta dulce",
    73: "flute|(quer)?flote|flauto|flauta|traverso|fl",
    69: "english horn|cor anglais|englischhorn|corno ingles?e?",
    68: "oboe|hautbois|ob",
    71: "clarinet(te|to|e)?|(bass)?klarinette|cl",
    70: "(contra)?bassoon|fagott?o?|basson|bsn",
    64: "sopran(o )?sax\\w*|sax\\w* soprano",
    66: "tenor ?sax\\w*|sax\\w* tenore?",
    67: "bari(ton|tone)? ?sax\\w*|sax\\w* bar[iy]tono?",
    65: "(alto?)?sax|(alt)?saxo(phone?|fon)?|sassofono",
    56: "trumpet|trompet(e|te|a)|tromba|cornet|flugelhorn|tpt",
    57: "trombone?|posaune|tbn",
    58: "tuba|euphonium",
    60: "(wald)?horn|cor|corno|trompa|hn",
    42: "cello|violon?(cello|celle|chelo)|gamba|gambe|viol|vlc|vc",
    41: "viola|bratsche|vla",
    40: "violin[eo]?|violon|geige|fiddle|vln|vl",
    43: "(double|string|upright) bass|[ck]ontra(bass|basso|bajo)|contrebasse|violone|cb",
    48: "strings|streicher",
    52: "voice|vocals?|singer|choir|chor|stimme|gesang|voix|voce|voz|soprano?|mezzo|(contr)?alto?|tenore?"
    "|bar[iy]ton[eo]?|bass[eo]?|bajo",
}


def program_of(name: str) -> int | None:
    """None if the `name` has no word for an instrument."""
    letters = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    words = " ".join(re.findall("[a-z]+", letters))
    fitting = (program for program, names in _PROGRAMS.items() if re.search(rf"\b({names})s?\b", words))
    return next(fitting, None)
