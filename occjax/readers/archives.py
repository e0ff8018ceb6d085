"""The files of a folder or a zip, read in place, so that a small archive cannot ask for much."""

import gzip
import io
import os
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from occjax.errors import InputError
from occjax.readers.tables import limits
from occjax.readers.tables.cells import quoted

_MOST_PACKED = 200  # real tables shrink 5 to 50 times
_SHORTEST_ROW = 8  # bytes, which a date alone takes


@dataclass
class Files:
    """The files of a folder or an archive, by their paths within it."""

    names: list[str]
    stored: Callable[[str], tuple[int, Callable[[], IO[bytes]]]]
    """The size that a file takes up, and how to open it."""
    allowance: int = 5_000_000
    """How much more may be unpacked. It grows with what is read."""

    def matching(self, pattern: str) -> list[str]:
        """The paths of the files with such a name, in order."""
        return sorted(name for name in self.names if is_named(name, pattern))

    def read(self, name: str, limit: int | None = None) -> bytes:
        """The content of a file, unpacked."""
        return _whole(self.blocks(name), name, limit or limits.FILE_BYTES)

    def blocks(self, name: str) -> Iterator[bytes]:
        """The same, a megabyte at a time."""
        size, opened = self.stored(name)
        self.allowance += _MOST_PACKED * size
        blocks = self._unpacked(opened, name)
        if not name.lower().endswith(".gz"):
            return blocks
        packed = io.BytesIO(_whole(blocks, name, limits.FILE_BYTES))
        return self._unpacked(lambda: gzip.GzipFile(fileobj=packed), name)

    def _unpacked(self, opened: Callable[[], IO[bytes] | gzip.GzipFile], name: str) -> Iterator[bytes]:
        try:
            with opened() as file:
                while self.allowance >= 0 and (block := file.read(1 << 20)):
                    self.allowance -= len(block)
                    yield block
        except Exception as error:  # zipfile raises a dozen kinds for damage
            raise InputError(
                f"{quoted(name)} cannot be read ({error}). If the archive has a password, unpack it "
                "yourself; otherwise download it again."
            ) from None
        if self.allowance < 0:
            raise InputError(
                f"{quoted(name)} unpacks to over {_MOST_PACKED} times its size, so it is mostly blank or "
                "repeats itself. If it is sound, unpack it yourself and give the folder."
            )


def _whole(blocks: Iterator[bytes], name: str, limit: int) -> bytes:
    content = io.BytesIO()
    for block in blocks:
        content.write(block)
        if content.tell() > limit:
            raise InputError(f"{quoted(name)} has over {limit:,} bytes unpacked, the limit. Check that file.")
    return content.getvalue()


def refuse_blank_lines(content: bytes, name: str) -> None:
    """Refuse a table, or a block of one, whose lines would take far longer to read than they are worth."""
    if max(content.count(b"\n"), content.count(b"\r")) > 100_000 + len(content) / _SHORTEST_ROW:
        raise InputError(f"{quoted(name)} is nearly all blank lines. Delete them, or export it again.")


def is_named(path: str, pattern: str) -> bool:
    """Whether a file's name, without its folders, matches in either letter case."""
    return re.fullmatch(pattern, posixpath.basename(path), re.IGNORECASE) is not None


def is_archive(source: object) -> bool:
    """Whether this is the path of a folder or a zip, other than a workbook, which is a zip too."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path) or path.suffix.lower() == ".zip":
        return True
    return os.path.isfile(path) and not is_named(path.name, r".*\.(xls.|ods)") and zipfile.is_zipfile(path)


@contextmanager
def files_in(path: Path, listing: Callable[[Path], Iterator[str]]) -> Iterator[Files]:
    """The files of a zip, or those that `listing` finds in a folder."""
    if os.path.isdir(path):
        yield Files(list(listing(path)), lambda name: _in_folder(path, name))
        return
    try:
        archive = zipfile.ZipFile(path)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check its name and folder.") from None
    except Exception:
        raise InputError("This is not a zip archive, or it is damaged. Download it again.") from None
    with archive:
        entries = {
            entry.filename.replace("\\", "/").removeprefix("./"): entry for entry in archive.infolist()
        }
        names = [name for name in entries if not name.startswith("__MACOSX/")]
        size = path.stat().st_size
        yield Files(names, lambda name: _in_zip(archive, entries.get(name), name, size))


def _in_folder(root: Path, name: str) -> tuple[int, Callable[[], IO[bytes]]]:
    path = Path(os.path.realpath(root / name))
    if not path.is_relative_to(os.path.realpath(root)):
        raise InputError(f"{quoted(name)} is a link to outside the folder, and is not followed. Copy it in.")
    if not os.path.isfile(path):
        raise _lacking(name)
    return path.stat().st_size, lambda: path.open("rb")


def _in_zip(
    archive: zipfile.ZipFile, entry: zipfile.ZipInfo | None, name: str, whole: int
) -> tuple[int, Callable[[], IO[bytes]]]:
    if entry is None:
        raise _lacking(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unpack without bound
        raise InputError(f"{quoted(name)} is packed in an unusual way. Unpack it, and give the folder.")
    return min(entry.compress_size, whole), lambda: archive.open(entry)


def _lacking(name: str) -> InputError:
    return InputError(f"The export has no file {quoted(name)}. Download it again, whole.")
