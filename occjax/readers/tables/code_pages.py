"""Which Windows code page a text is in."""

import itertools
import re

_PAGES = [*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)), "gbk"]
_SAMPLE_LINES = 500
_ENOUGH_BYTES = 200  # beyond ASCII, for a detector that goes by the frequencies of letters
_UPPER_QUARTER = range(0xC0, 0x100)
# For less text, the page under which it is least surprising. A surprise is a rough minus log probability:
# of the page itself, and then of a character: one of these letters, or one whose first byte is in a range.
_SURPRISES: dict[str, tuple[float, dict[str | range, float]]] = {
    "cp1252": (0, {"šžœ’–°²³µ«»": 3.5, _UPPER_QUARTER: 3.5, range(0x80, 0xC0): 6}),
    "cp1250": (2, {"ąłśšťźžżľ": 3.5, _UPPER_QUARTER: 3.6, range(0x80, 0xC0): 7}),
    "cp1251": (1, {"оеаинтсрвлкмдп": 2.7, "ёіїє№": 4.2, _UPPER_QUARTER: 4.2}),
    "cp1253": (5, {"αοιετνρσςκπμλάίόέ": 2.7, range(0xB8, 0xFF): 4.2}),
    "gbk": (1, {range(0xB0, 0xD8): 7, range(0xA1, 0xA4): 7, range(0xD8, 0xF8): 11}),
    "cp932": (1, {range(0x81, 0x84): 6, range(0x87, 0x99): 7.5, range(0xA6, 0xE0): 6}),
    "cp949": (6, {range(0xB0, 0xC9): 6.2}),
    "cp950": (4, {range(0xA1, 0xC7): 7.5}),
}
_RARE, _ASCII, _ODD = 14, 3, 3
_OTHER, _WIDE = "[\u0370-\u045f]", "[\u3000-\uffef]"  # Greek or Cyrillic; East Asian
# What a wrong page makes of a word: accents in a row, a change of case or script, or a sign within it.
_ODDITIES = re.compile(
    rf"(?=[À-ž][À-ž]|[a-zß-ÿ][À-Þ]|[а-я][А-Я]|[А-Я][А-Я][а-я]|[a-zA-Z]{_OTHER}|{_OTHER}[a-zA-Z]"
    rf"|[a-z]{_WIDE}|{_WIDE}[a-z]|[¢-ª¬-¿][^\W_]|(?<![a-zA-Z])’)"
)


def likeliest_page(content: bytes) -> str:
    """The best guess for bytes that are not Unicode."""
    lines = (line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(itertools.islice(dict.fromkeys(lines), _SAMPLE_LINES))
    # No page has a second byte below @.
    words = {word[:100] for word in re.split(rb"[\0-?]", sample) if not word.isascii()}
    if sum(map(len, words)) >= _ENOUGH_BYTES and re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        if found := from_bytes(sample, cp_isolation=_PAGES).best():
            return found.encoding
    pages = [page for page in _SURPRISES if _decodes(content, page)]
    return min(pages, key=lambda page: _surprise(words, page), default="cp1252")


def _decodes(content: bytes, page: str) -> bool:
    try:
        content.decode(page)
    except UnicodeError:
        return False
    return True


def _surprise(words: set[bytes], page: str) -> float:
    total, kinds = _SURPRISES[page]
    by_byte: dict[int, float] = dict.fromkeys(range(0x80), _ASCII)
    for kind, surprise in kinds.items():
        first = (kind + kind.upper()).encode(page, "ignore") if isinstance(kind, str) else kind
        by_byte = dict.fromkeys(first, surprise) | by_byte
    for word in (word.decode(page, "ignore") for word in words):
        for code in (character.encode(page) for character in word):
            seldom = len(code) > 1 and code[1] < 0xA1 and page in ("gbk", "cp949")  # later additions
            total += _RARE if seldom else by_byte.get(code[0], _RARE)
        total += _ODD * len(_ODDITIES.findall(word))
    return total
