"""A folder of finished chunks, from which a study resumes.

Format 2: a chunk is a NumPy .npz file without pickles, named SCENARIO-FIRST-STOP.npz. Beside its
arrays it holds `format`, the `seed`, `study`, which is a hash of all that the chunk depends on, and
a `checksum` of its name and contents. One of estimates holds the rule that they follow as `maximum`.
Format 1 lacks that, and its rule is "highest".
"""

import hashlib
import io
import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from occjax.data.export import write_atomically
from occjax.errors import InputError, listed, warn
from occjax.studies.jobs import Chunk, Job

FORMAT = 2
_NAME = re.compile(r"(\d+)-(\d+)-(\d+)\.npz")


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            matches = filter(None, map(_NAME.fullmatch, os.listdir(self.folder)))
        except OSError as error:
            raise InputError(
                f"The checkpoint {str(folder)!r} cannot be used as a folder: {error.strerror}. Choose "
                "another path."
            ) from None
        self._places = sorted(tuple(map(int, match.groups())) for match in matches)
        self._stamp: dict[str, object] = {}

    def seed(self) -> int | None:
        """The seed of the stored chunks, for a rerun of a study that was given none."""
        chunks = (self._read(*place) for place in self._places)
        return next((int(chunk["seed"]) for chunk in chunks if chunk), None)

    def maximum(self, scenario: int) -> str | None:
        """The rule by which a scenario's stored chunks were fitted."""
        chunks = (self._read(*place) for place in self._places if place[0] == scenario)
        return next((str(chunk.get("maximum", "highest")) for chunk in chunks if chunk), None)

    def resume(self, jobs: Sequence[Job], replicates: int) -> Iterator[tuple[int, range, Chunk]]:
        """The stored chunks of these jobs, in order and without overlap. Call it before `save`."""
        study = hashlib.sha256(json.dumps([job.identity() for job in jobs]).encode()).hexdigest()
        self._stamp = {"format": FORMAT, "study": study, "seed": str(jobs[0].seed)}
        reached, damaged = [0] * len(jobs), []
        for number, first, stop in self._places:
            chunk = self._read(number, first, stop)
            if chunk is None:
                damaged.append(_name(number, first, stop))
            elif chunk["study"] != study:
                raise InputError(
                    f"The checkpoint {str(self.folder)!r} holds another study: its scenarios, seed or model "
                    "differ. Give this study a folder of its own, or delete that one."
                )
            elif reached[number] <= first and stop <= replicates:
                reached[number] = stop
                yield (
                    number,
                    range(first, stop),
                    {name: chunk[name] for name in chunk.keys() - self._stamp.keys()},
                )
        if damaged:
            warn(
                f"The checkpoint has damaged files ({listed(damaged, 3)}). They are ignored, and their "
                "replicates run again."
            )

    def save(self, number: int, replicates: range, chunk: Chunk) -> None:
        name, content = _name(number, replicates.start, replicates.stop), io.BytesIO()
        arrays: dict[str, Any] = chunk | {key: np.asarray(value) for key, value in self._stamp.items()}
        np.savez(content, checksum=_checksum(name, arrays), **arrays)
        write_atomically(self.folder / name, content.getvalue())

    def _read(self, *place: int) -> Chunk | None:
        """A chunk's arrays, or None if it is damaged."""
        path = self.folder / _name(*place)
        try:
            chunk = dict(np.load(io.BytesIO(path.read_bytes()), allow_pickle=False))
            version = int(chunk["format"])
        except Exception:  # a damaged archive fails in many ways, and all of them mean the same here
            return None
        if version > FORMAT:
            raise InputError(
                f"The checkpoint {str(self.folder)!r} was written by a newer occjax (format {version}; this "
                f"one opens up to {FORMAT}). Upgrade occjax to resume it."
            )
        return chunk if str(chunk.pop("checksum", "")) == _checksum(path.name, chunk) else None


def _name(*place: int) -> str:
    return "{}-{}-{}.npz".format(*place)


def _checksum(name: str, arrays: Chunk) -> str:
    digest = hashlib.sha256(name.encode())
    for key, array in sorted(arrays.items()):
        digest.update(f"{key} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()
