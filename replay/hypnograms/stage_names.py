"""The names and codes that stand for sleep stages."""

import re
import unicodedata
from collections.abc import Iterable, Set
from functools import lru_cache

from processors.errors import InputError
from processors.signals import LIGHT, UNKNOWN
from processors.text import printable
from replay.textfile import parse_number

STAGE_4 = "N4"
CORRECTIONS_MARK = "somnostream corrections"
"""Heads a file of a user's corrections, which is no whole scoring."""

_NAMES = {
    "W": "w wake awake wakefulness wk s0 n0 wach eveil veille veglia vigilia despierto wakker",
    "N1": "n1 s1 nrem1 nonrem1",
    "N2": "n2 s2 nrem2 nonrem2",
    LIGHT: "light core leicht leger n12 n1n2 s1s2",
    "N3": "n3 s3 nrem3 nonrem3 sws d deep tief profond slowwave n34 n3n4 s34 s3s4",
    STAGE_4: "n4 s4 nrem4 nonrem4",
    "REM": "r rem paradoxical paradoxal sp",
    "NREM": "n nr nrem nonrem",
    # `L` is Luna's mark for an epoch with the lights on, but see `stages_of`.
    UNKNOWN: "? l u ns uns unscored unknown unstaged notscored nostage undefined indeterminate "
    "unsure a art artefact artifact artefakt m mt mvt movement movementtime bewegung na nan none",
}
_STAGE_OF = {name: stage for stage, names in _NAMES.items() for name in names.split()}
_STAGE_WORDS = re.compile(
    r"hkcategoryvaluesleepanalysis|a?sleep|stage|stade|stadium|schlaf|sommeil"
)
_NUMBERED = {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: STAGE_4}

Coding = dict[int, str]
CODINGS: dict[str, Coding] = {
    "aasm": {**_NUMBERED, 4: "REM", 8: UNKNOWN, 9: UNKNOWN},
    "rk": {**_NUMBERED, 5: "REM", **dict.fromkeys(range(6, 10), UNKNOWN)},
    "ucddb": dict(enumerate(("W", "REM", "N1", "N2", "N3", STAGE_4, *[UNKNOWN] * 3))),
}
CODING_HELP = (
    "--coding aasm (0 W, 1–3 N1–N3, 4 REM), --coding rk (0 W, 1–4 stages 1–4, 5 REM), "
    "--coding ucddb (0 W, 1 REM, 2–5 stages 1–4), or your own, like "
    "--coding 1=N3,2=N2,3=N1,4=REM,5=W"
)


def plain(text: str) -> str:
    """Lower case, without accents, spaces or punctuation."""
    letters = unicodedata.normalize("NFKD", text[:100].casefold())
    return "".join(char for char in letters if char.isalnum() or char == "?")


@lru_cache(maxsize=1024)
def stage_code(label: str) -> int | None:
    """The whole number that a label is, or None."""
    number = parse_number(label)
    return int(number) if number is not None and number.is_integer() else None


@lru_cache(maxsize=1024)
def stage_named(label: str) -> str | None:
    """The stage that a name such as `Sleep stage 2` stands for. A bare number is no name."""
    if parse_number(label) is not None:
        return None
    key, worded = _STAGE_WORDS.subn("", plain(re.split(r"\||@@", label)[0]))
    return _STAGE_OF.get(f"n{key}" if worded and key.isdigit() else key)


def stages_of(labels: Set[str]) -> dict[str, str | None]:
    """The stage of each of a file's labels. `L` is light sleep where no other name is."""
    stages = {label: stage_named(label) for label in labels}
    has_light = {"N1", "N2", LIGHT, "NREM"} & {*stages.values()}
    if not has_light and all(stage_code(label) is None for label in labels):
        stages |= {label: LIGHT for label in labels if plain(label) == "l"}
    return stages


def is_stage(label: str) -> bool:
    """Whether it is a stage's name, or a whole number."""
    return stage_named(label) is not None or stage_code(label) is not None


def parse_coding(text: str) -> Coding:
    """A coding as the user gives it: a name, or pairs like `0=W,1=N1`."""
    if plain(text) in CODINGS:
        return CODINGS[plain(text)]
    coding = {}
    for pair in re.split("[,;]", text.strip(",; ")):
        number, _, label = pair.replace(":", "=").partition("=")
        code, stage = stage_code(number), stage_named(label)
        if code is None or stage is None:
            raise InputError(
                f"'{printable(text)}' is not a coding. Use {CODING_HELP}. After a comma, epoch=S, "
                "times=, start=S, clocks= or span=any may follow."
            )
        coding[code] = stage
    return coding


def legend(notes: Iterable[str]) -> Coding | None:
    """The coding that a file's own notes give, like `0: Wake, 1: N1` or `W=0 N1=1`."""
    text = "\n".join(note[:1000] for note in notes)
    code, name = r"(?<![\w-])(?P<code>-?\d{1,2})\b", r"(?P<name>[^\W\d][^\n,;:=()]{0,40})"
    for pattern in (rf"{code} ?[:=] ?{name}\b(?! ?[:=])", rf"(?P<name>\w{{1,20}}) ?[:=] ?{code}"):
        pairs = ((int(m["code"]), _legend_stage(m["name"])) for m in re.finditer(pattern, text))
        coding = {number: stage for number, stage in pairs if stage}
        if len(set(coding.values())) >= 3:
            return coding
    return None


def _legend_stage(name: str) -> str | None:
    """The longest run of leading words that names a stage."""
    words = name.split()
    stages = (stage_named(" ".join(words[:count])) for count in range(len(words), 0, -1))
    return next(filter(None, stages), None)


def implied_coding(labels: Iterable[str]) -> Coding | None:
    """The coding that a file's other labels imply, if any.

    Where REM goes by its name, as in `W 1 2 3 4 R`, the numbers are the stages' own.
    """
    named = {stage_named(label) for label in labels}
    return _NUMBERED if named & {"W", "REM"} and not named & {"N1", "N2", "N3"} else None
