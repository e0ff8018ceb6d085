"""Results go to standard output, as text or strict JSON. Everything else goes to standard error."""

import json
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from occjax.errors import InputError


def note(text: str) -> None:
    from occjax.summaries import printable

    print(printable(text), file=sys.stderr)


def show(*blocks: Any) -> None:
    from occjax.summaries import as_text

    print(as_text(blocks))


def show_json(**fields: Any) -> None:
    print(json.dumps(_plain(fields), indent=2, allow_nan=False))


def require_writable(*outputs: Path | None, inputs: Iterable[Path | None]) -> None:
    """Refuse a hopeless or harmful output path before the work is done, not after."""
    taken = [path.expanduser().resolve() for path in inputs if path]
    for path in filter(None, outputs):
        target = path.expanduser().resolve()
        if target.is_dir() or not target.parent.is_dir():
            raise InputError(f"Cannot write {path}. Name a file in a folder that exists.")
        if target in taken or (target.exists() and any(target.samefile(p) for p in taken if p.exists())):
            raise InputError(
                f"Writing {path} would overwrite another file of this command. Choose a new name."
            )
        taken.append(target)


def _plain(value: Any) -> Any:
    """A table becomes a list of its rows, and a number that is not finite becomes null."""
    if hasattr(value, "columns"):
        value = value.to_dict("records")
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
