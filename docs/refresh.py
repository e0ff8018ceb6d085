"""Run the examples of the manual's pages, and write in what they print and draw.

    python docs/refresh.py docs/fitting.md docs/maps.md

The conventions are in contributing.md.
"""

import contextlib
import io
import json
import re
import shlex
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image
from PIL.PngImagePlugin import PngInfo

import occjax
from occjax.cli import main

DOCS = Path(__file__).resolve().parent
EXAMPLE = re.compile(
    r"^(?P<source>```(?P<language>python|sh)\n(?P<code>(?:.*\n)*?)```\n)"
    r"(?:\n```text\n(?P<printed>(?:.*\n)*?)```\n)?"
    r"(?P<pictures>(?:\n!\[.*\]\(.*pictures/.*\.png\)\n)*)",
    re.MULTILINE,
)
DECIMAL = re.compile(r"(-?\d+\.\d+)")


def refreshed(page: Path) -> dict[Path, bytes]:
    """The new content of each file that is stale: the page, or one of its pictures."""
    page, changes, names = page.resolve(), {}, {"__name__": "__main__"}
    text = page.read_text(encoding="utf-8")

    def replace(example: re.Match[str]) -> str:
        printed, shown = _run(example["language"], example["code"], names), example["printed"]
        if example["language"] == "sh" and shown is None:
            printed = ""
        elif shown is not None and same_text(shown, printed):
            printed = shown
        pictures = re.findall(r"\]\((.*pictures/.*\.png)\)", example["pictures"])
        figures = [plt.figure(number) for number in plt.get_fignums()]
        plt.close("all")
        if len(figures) != len(pictures):
            raise ValueError(
                f"This example of {page.name} draws {len(figures)} figures and shows {len(pictures)}. "
                f"Follow it with ![What it shows](pictures/{page.stem}-name.png) for each.\n{example['code']}"
            )
        for figure, picture in zip(figures, pictures, strict=True):
            if not _is_current(page.parent / picture, figure):
                changes[page.parent / picture] = _png(figure)
        return example["source"] + (f"\n```text\n{printed}```\n" if printed else "") + example["pictures"]

    with _fresh_folder():
        new = EXAMPLE.sub(replace, text)
    return changes | ({page: new.encode()} if new != text else {})


def same_text(shown: str, printed: str) -> bool:
    """Equal, but that another processor may round the last of several decimals the other way."""
    old, new = DECIMAL.split(shown), DECIMAL.split(printed)
    return old[::2] == new[::2] and all(
        len(a) == len(b) and abs(int(a.replace(".", "")) - int(b.replace(".", ""))) <= (a[-2] != ".")
        for a, b in zip(old[1::2], new[1::2], strict=True)
    )


@contextlib.contextmanager
def _fresh_folder() -> Iterator[None]:
    """An empty folder but for the simulated files: simulated_birds.csv is there as birds.csv, and so on."""
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for file in (Path(occjax.__file__).parent / "data").glob("simulated_*"):
            shutil.copy(file, file.name.removeprefix("simulated_"))
        with pd.option_context("display.width", 110, "display.max_columns", 20):
            yield


def _run(language: str, code: str, names: dict[str, object]) -> str:
    """What an example prints, with occjax's warnings in their places."""
    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        warnings.simplefilter("always", occjax.OccjaxWarning)
        warnings.simplefilter("error", RuntimeWarning)
        warnings.showwarning = _show_warning
        if language == "python":
            exec(code, names)
        else:
            for line in code.replace("\\\n", "").splitlines():
                _command(shlex.split(line, comments=True))
    lines = output.getvalue().strip("\n").splitlines()
    return "".join(line.rstrip() + "\n" for line in lines)


def _show_warning(message: Warning, category: type, *_: object) -> None:
    print(f"{category.__name__}: {message}", file=None if category is occjax.OccjaxWarning else sys.stderr)


def _command(words: list[str]) -> None:
    if words[:1] != ["occjax"]:
        return
    words = [word.removeprefix("occjax/data/simulated_") for word in words]
    try:
        with mock.patch.object(sys, "argv", words):
            main()
    except SystemExit as stop:
        if stop.code:
            raise ValueError(f"This command failed: {shlex.join(words)}") from stop


def _content(figure: Figure) -> tuple[list[str], list[float]]:
    """A figure's words, and a summary of its numbers. Unlike its pixels, they are the same on any machine."""
    words, arrays = [], []
    for ax in figure.axes:
        texts = [*ax.texts, *(ax.get_legend().texts if ax.get_legend() else ())]
        words += [ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), *(text.get_text() for text in texts)]
        arrays += [line.get_xydata() for line in ax.lines]
        arrays += [image.get_array() for image in ax.images]
        arrays += [
            ax.dataLim.get_points(),
            *(bar.get_bbox().get_points() for bar in ax.patches if hasattr(bar, "get_bbox")),
        ]
        for collection in ax.collections:
            arrays += [collection.get_offsets(), *(path.vertices for path in collection.get_paths())]
    numbers = []
    for array in arrays:
        values = np.nan_to_num(np.ma.filled(np.ma.array(array, dtype=float), 0), posinf=0, neginf=0)
        if values.size:  # x apart from y, whose scales may differ
            numbers += np.abs(values).reshape(-1, 2 if values.shape[-1] == 2 else 1).mean(axis=0).tolist()
    return words, [float(f"{number:.5g}") for number in numbers]


def _is_current(picture: Path, figure: Figure) -> bool:
    if not picture.exists():
        return False
    with Image.open(picture) as image:
        old_words, old = json.loads(image.info.get("Description", "[null, []]"))
    words, new = _content(figure)
    return old_words == words and len(old) == len(new) and np.allclose(old, new, rtol=1e-3, atol=1e-6)


def _png(figure: Figure) -> bytes:
    """With few colours, which makes it a third of the size, and with its content for `_is_current`."""
    notes, full, small = PngInfo(), io.BytesIO(), io.BytesIO()
    notes.add_text("Description", json.dumps(_content(figure)), zip=True)
    figure.savefig(full, format="png", dpi=120)
    image = Image.open(full).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    image.save(small, "png", optimize=True, pnginfo=notes)
    return small.getvalue()


if __name__ == "__main__":
    for argument in sys.argv[1:] or sys.exit(__doc__):
        start = time.process_time()
        for path, content in refreshed(Path(argument)).items():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
            print(f"wrote {path.relative_to(DOCS.parent)}")
        print(f"{argument} took {time.process_time() - start:.0f} s of CPU time")
