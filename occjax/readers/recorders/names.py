"""What a recording's path says: when it began, and at which site."""

import datetime
import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from occjax.data.description import counted
from occjax.errors import InputError, warn
from occjax.readers.cameras.clocks import Clock, Stamps
from occjax.readers.cameras.records import id_spelling
from occjax.readers.tables.reading import Reading
from occjax.summaries import printable

_DATE = r"(?<!\d)((?:19|20)\d\d)-?([01]\d)-?([0-3]\d)"
_TIME = re.compile(
    rf"{_DATE}[-_T$ ]{{0,2}}(\d\d)[-:.]?(\d\d)[-:.]?(\d\d)(?!\d)(?:(Z)|(?:[_(]|(?=\+))([-+])(\d\d)(\d\d))?"
)
_HEXADECIMAL = re.compile(r"[56][0-9A-F]{7}")  # an early AudioMoth's seconds since 1970
_AUDIOMOTH = re.compile(r"([0-9A-F]{16})?")  # its prefix, if any
_CHANNELS = re.compile(r"(_+0\+1(_+[01])?|__[01-]_|[-_$ ])+$")
_NO_SITE = re.compile(r"|\.+|\w:|data\d?|audio|wavs?|flac|recordings", re.IGNORECASE)
_FIELDS = {"Y": r"\d{4}", "j": r"\d{3}", "b": "[A-Za-z]{3}", "z": r"(?:Z|[-+]\d\d:?\d\d)"}
_EPOCH = datetime.datetime(1970, 1, 1)
_EARLIEST = 366 * 86_400  # a recorder that has lost its time starts again from 1970


@dataclass(frozen=True)
class Recordings:
    """Recordings' paths, and what they say."""

    paths: list[str]
    prefixes: list[str]
    start: Stamps
    places: list[list[str]]
    """The names that may be each one's site, the likeliest first."""

    def sites(self, known: Iterable[str] = ()) -> list[str]:
        """Each one's site: the first of its places that is `known`, or else its likeliest."""
        known = {*map(id_spelling, known)}
        names = {name for places in self.places for name in places}
        fitting = {name for name in names if id_spelling(name) in known}
        return [
            next((name for name in places if name in fitting), [*places, ""][0]) for places in self.places
        ]


@dataclass(frozen=True)
class Naming:
    """How recordings are named: `site=`, `time=`, `clock=` and `timezone=`."""

    site: str | None
    time: str | None
    clock: datetime.tzinfo | None
    zone: datetime.tzinfo | None


def recordings_of(named: Collection[tuple[str, str]], naming: Naming, reading: Reading) -> Recordings:
    """Recordings, each by the path that a table gives and the path that its file of results implies."""
    stems = [posixpath.splitext(given or implied)[0] for given, implied in named]
    prefixes, shown, offset = zip(*(_start(stem, naming.time) for stem in stems), strict=True)
    start = Stamps(np.array(shown), np.array(offset), np.ones(len(stems), bool))
    paths = _completed(named, prefixes)
    _require_times(paths, start.shown)
    _set_offsets(start, prefixes, naming, reading)
    implied = [own for _, own in named]
    if naming.site is None:
        return Recordings(paths, [*prefixes], start, _places(paths, implied, prefixes))
    try:
        pattern = re.compile(naming.site)
    except re.error as error:
        raise InputError(f"site={naming.site} is not a regular expression: {error}.") from None
    matches = [pattern.search(path) or pattern.search(own) for path, own in zip(paths, implied, strict=True)]
    places = [[match[min(pattern.groups, 1)] or ""] if match else [] for match in matches]
    if not any(places):
        raise InputError(printable(f"site={naming.site} matches no recording, such as {paths[0]!r}."))
    return Recordings(paths, [*prefixes], start, places)


def _start(stem: str, pattern: str | None) -> tuple[str, float, float]:
    """The name's prefix, the time that it shows, and its offset from UTC."""
    name, ahead = posixpath.basename(stem), np.nan
    try:
        if pattern is not None:
            fields = re.sub(r"%(.)", lambda m: _FIELDS.get(m[1], r"\d\d"), re.escape(pattern))
            *_, match = re.finditer(rf"(?<!\d){fields}(?!\d)", stem if "/" in pattern else name)
            time = datetime.datetime.strptime(match[0], pattern)
            ahead = ahead if (offset := time.utcoffset()) is None else offset.total_seconds()
            name = name * ("/" not in pattern)
        elif _HEXADECIMAL.fullmatch(name):
            return "", int(name, 16), ahead
        else:
            match, *_ = _TIME.finditer(name)
            time = datetime.datetime(*map(int, match.groups()[:6]))  # type: ignore[arg-type]
            utc, sign, hours, minutes = match.groups()[6:]
            ahead = 0 if utc else int(f"{sign}60") * (60 * int(hours) + int(minutes)) if sign else ahead
    except (ValueError, re.error):
        return "", np.nan, np.nan
    shown = (time.replace(tzinfo=None) - _EPOCH).total_seconds()
    return _CHANNELS.sub("", name[: match.start()][:200]), shown if shown > _EARLIEST else np.nan, ahead


def _require_times(paths: list[str], shown: np.ndarray) -> None:
    if not (lacking := np.isnan(shown)).any():
        return
    fault = f"The name of {paths[int(lacking.argmax())][-80:]!r} has no date and time after 1970"
    remedy = (
        "Names such as 20230518_133500.WAV are read. For others give a pattern, as in time=%d-%m-%Y_%H%M."
    )
    if lacking.all():
        raise InputError(printable(f"{fault}. {remedy}"))
    warn(
        printable(
            f"{fault}, so it was left out ({counted(int(lacking.sum()), 'recording')} in all). {remedy}"
        )
    )


def _set_offsets(start: Stamps, prefixes: Sequence[str], naming: Naming, reading: Reading) -> None:
    """Give an offset from UTC to the times of recorders whose clock is known."""
    lacking = np.isnan(start.offset)
    moths = lacking & [naming.time is None and bool(_AUDIOMOTH.fullmatch(prefix)) for prefix in prefixes]
    if naming.clock is not None:
        instants = Clock(naming.clock, np.zeros(1), True).instant(start.shown, np.zeros(len(lacking), int))
        start.offset[lacking] = (start.shown - instants)[lacking]
    elif moths.any() and naming.zone is not None:
        start.offset[moths] = 0
        warn(
            "Names such as 20230518_133500 were read as UTC, which an AudioMoth keeps unless told otherwise. "
            f"Confirm that with clock=UTC, or pass clock={naming.zone} if they are in local time."
        )
    elif moths.any():
        reading.note(
            "Days follow the recordings' names, which on an AudioMoth are UTC unless it was told "
            "otherwise. For local days, pass timezone= and clock=UTC."
        )


def _completed(named: Collection[tuple[str, str]], prefixes: Sequence[str]) -> list[str]:
    """The paths. A file of results that gives none, as an empty one cannot, goes by its neighbours'."""
    folders: dict[tuple[str, str | None], set[str]] = defaultdict(set)
    for (given, implied), prefix in zip(named, prefixes, strict=True):
        for key in (prefix, None) if given and implied else ():
            folders[posixpath.dirname(implied), key].add(posixpath.dirname(given))

    def path(implied: str, prefix: str) -> str:
        folder, name = posixpath.split(implied)
        theirs = folders.get((folder, prefix)) or folders.get((folder, None)) or {folder}
        return posixpath.join(*theirs, name) if len(theirs) == 1 else name

    return [given or path(implied, prefix) for (given, implied), prefix in zip(named, prefixes, strict=True)]


def _places(paths: list[str], implied: list[str], prefixes: Sequence[str]) -> list[list[str]]:
    """A recording's folder comes before its prefix, unless all are in one folder."""
    keys = [
        (posixpath.dirname(path), posixpath.dirname(own), prefix)
        for path, own, prefix in zip(paths, implied, prefixes, strict=True)
    ]
    folders = {key: _folders(key[0], key[2]) for key in set(keys)}
    together = len({tuple(each[:1]) for each in folders.values()}) == 1
    # Where that folder is a card that was read in place, only the results' own can tell sites apart.
    sorted_out = together and len({own for _, own, _ in folders if own}) > 1
    places = {}
    for (folder, own, prefix), each in folders.items():
        beside = _folders(own, prefix)
        names = [prefix * together, *beside[:sorted_out], *each[:1], prefix, *each[1:], *beside]
        places[folder, own, prefix] = [*filter(None, names + folder.split("/")[::-1])]
    return [places[key] for key in keys]


def _folders(path: str, prefix: str) -> list[str]:
    """From the nearest outwards, without dates or those that recorders make, such as Data."""
    names = [(name, re.sub(rf"[-_ ]?{_DATE}(?!\d)", "", name).strip("-_ ")) for name in path.split("/")[::-1]]
    return [short for name, short in names if not (_NO_SITE.fullmatch(short) or name != short == prefix)]
