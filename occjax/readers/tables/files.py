"""A file's bytes, and the text they encode."""

import codecs
import re
from pathlib import Path

from occjax.errors import InputError
from occjax.readers.tables import limits
from occjax.readers.tables.code_pages import likeliest_page
from occjax.readers.tables.reading import Reading

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE_BYTES = 4_096


def read_bytes(path: Path) -> bytes:
    """The content of a file or a pipe, within the size limit."""
    content = bytearray()
    try:
        limits.at_most(limits.FILE_BYTES, path.stat().st_size, "bytes")
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                content += block
                limits.at_most(limits.FILE_BYTES, len(content), "bytes")
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the file's name and folder.") from None
    return bytes(content)


def decode(content: bytes, reading: Reading) -> str:
    """The text of a file, with every line ending in a line feed."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or reading.encoding or _unmarked_utf16(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Give a name such as encoding=cp1252.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"The file is not valid {encoding}. Save it again as UTF-8.") from None
        text = _from_code_page(content, reading)
    if "\0" in text:
        raise _not_text()
    # Ctrl-Z ends a file saved under DOS.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise InputError("The file is empty. Save or export it again.")
    return text


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits in UTF-16 have a zero in every other byte."""
    sample = content[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) <= len(sample) / 4 or min(even, odd) > len(sample) / 16:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _from_code_page(content: bytes, reading: Reading) -> str:
    if b"\0" in content:
        raise _not_text()
    lenient = content.decode("utf-8", "replace")
    if len(re.findall("[^\0-\x7f]", lenient)) > 2 * lenient.count("\ufffd"):
        line = len(lenient[: lenient.index("\ufffd") + 1].splitlines())
        raise InputError(
            f"The file is UTF-8 but for a stray byte on line {line}. Retype that line's accents, "
            "or pass encoding= if the whole file is in another encoding."
        )
    encoding = likeliest_page(content)
    try:
        text = content.decode(encoding)
    except UnicodeError:
        raise InputError(
            "The file's text encoding is not recognised. Save it as UTF-8, or pass encoding=, as in "
            "encoding=cp1250."
        ) from None
    accent = re.search("[^\0-\x7f]", text)
    example = text[max(accent.start() - 6, 0) : accent.end() + 6] if accent else ""
    reading.note(
        f"The text is not UTF-8 and was read as {encoding}. If {example!r} is wrong, pass encoding=."
    )
    return text


def _not_text() -> InputError:
    return InputError("The file has NUL bytes, so it is damaged, or neither text nor Excel. Save it as CSV.")
