"""Which Windows code page a text is in."""

import itertools
import re

_PAGES = [*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)), "gbk"]
_SAMPLE_LINES = 500
_ENOUGH_BYTES = 200  # beyond ASCII, for a detector that goes by the frequencies of letters
# Words in the everyday characters of each script, as the page encodes them. The first page wins a tie.
_EVERYDAY = {
    "cp1251": rb"[\xa8\xaa\xaf\xb2\xc0-\xdf]?[\xb3\xb8\xba\xbf\xe0-\xff]+|[\xc0-\xdf]|\xb9",
    "gbk": rb"(?:[\xa1-\xa3\xb0-\xd7][\xa1-\xfe])+",
    "cp932": rb"(?:[\x81-\x83\x88-\x98][\x40-\xfc])+",
}


def likeliest_page(content: bytes) -> str:
    """The best guess for bytes that are not Unicode."""
    lines = (line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(itertools.islice(dict.fromkeys(lines), _SAMPLE_LINES))
    words = {word for word in re.split(rb"[\0-?]", sample) if not word.isascii()}  # no second byte is below @
    shares = {page: _everyday_share(words, page) for page in _EVERYDAY if _decodes(content, page)}
    best = max(shares, key=shares.__getitem__, default="")
    if sum(map(len, words)) < _ENOUGH_BYTES and shares.get(best, 0) > 0.6:
        return best
    # A few accents are too little for a detector to go on, and Western Windows is by far the likeliest.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    found = from_bytes(sample, cp_isolation=_PAGES).best()
    return found.encoding if found else "cp1252"


def _decodes(content: bytes, page: str) -> bool:
    try:
        content.decode(page)
    except UnicodeError:
        return False
    return True


def _everyday_share(words: set[bytes], page: str) -> float:
    """The share of the bytes in words that are ordinary in this page, and not Latin ones with an accent."""
    parts = [part for word in words for part in (re.split(rb"[_|]", word) if page != "cp932" else [word])]
    foreign = [part for part in parts if not part.isascii()]
    word = re.compile(rb"(?:%b)[A-Z_|]?" % _EVERYDAY[page])
    return sum(len(part) for part in foreign if len(part) > 1 and word.fullmatch(part)) / sum(
        map(len, foreign)
    )
