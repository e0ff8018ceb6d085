"""From text, tables and plots to HTML. All text is escaped here, and nowhere else is markup written."""

import base64
import html
import io
import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from occjax.data.survey import counted
from occjax.errors import InputError
from occjax.summaries import Block, html_table, printable

# Even if some text got past the escaping, the browser would run nothing and fetch nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DRAWING: Any = {"svg.fonttype": "none", "svg.hashsalt": "occjax", "text.usetex": False}
_MOST_PICTURES = 24  # in one section
_STYLE = """
body { margin: 0 auto; max-width: 62rem; padding: 1rem 1rem 3rem; color: #1d2733; background: #fff;
       font: 16px/1.5 system-ui, sans-serif; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; line-height: 1.25; }
h2 { font-size: 1.25rem; margin: 2.2rem 0 .6rem; border-bottom: 1px solid #c9d6e3; break-after: avoid; }
p { margin: .45rem 0; max-width: 48rem; }
#s0 > p { font-size: 1.15rem; }
#s0 > p.caution, nav { font-size: .85rem; }
nav a { display: inline-block; margin-right: 1.1rem; color: #14508c; }
.caution { padding: .5rem .8rem; border-left: 4px solid #c77700; background: #fff6e5; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .5rem; text-align: right; vertical-align: top; white-space: nowrap; }
tbody th, thead th:first-child:not(:only-child) { text-align: left; }
tbody th { font-weight: normal; }
thead { border-bottom: 1px solid #1d2733; }
tbody tr:nth-child(even) { background: #f2f5f9; }
.pictures { display: grid; gap: 1rem;
            grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); }
figure { margin: .5rem 0; break-inside: avoid; }
figure.wide { grid-column: 1 / -1; max-width: 40rem; }
img { width: 100%; }
figcaption { font-size: .85rem; color: #52606f; }
pre { padding: .8rem; background: #f2f5f9; white-space: pre-wrap; font-size: .85rem; }
@media (max-width: 30rem) { table, pre { font-size: .7rem; } th, td { padding: .2rem .25rem; } }
@media print { nav { display: none; } .table { overflow: visible; } th, td { white-space: normal; } }
"""


class Caution(NamedTuple):
    text: str


class Code(NamedTuple):
    text: str


class Picture(NamedTuple):
    draw: Callable[..., Any]  # takes `ax`
    caption: str
    wide: bool = False


Item = Block | Caution | Code | Picture


class Section(NamedTuple):
    title: str
    items: Sequence[Item]


class Markup(NamedTuple):
    """A section as HTML."""

    title: str
    body: str


def at_most(pictures: Sequence[Picture]) -> list[Item]:
    left_out = len(pictures) - _MOST_PICTURES
    return [*pictures[:_MOST_PICTURES], *[f"{counted(left_out, 'more plot')} would follow."] * (left_out > 0)]


def as_page(title: str, sections: Sequence[Markup]) -> str:
    links = "".join(f'<a href="#s{k}">{each.title}</a> ' for k, each in enumerate(sections))
    bodies = [
        f'<section id="s{k}"><h2>{each.title}</h2>\n{each.body}</section>' for k, each in enumerate(sections)
    ]
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{_inert(title)}</title><style>{_STYLE}</style></head>",
            f"<body><h1>{_inert(title)}</h1>",
            *bodies[:1],
            f"<nav>{links}</nav>",
            *bodies[1:],
            "</body></html>\n",
        ]
    )


def as_section(section: Section, worded: Callable[[str], str] = str) -> Markup:
    parts = []
    for are_pictures, items in itertools.groupby(section.items, lambda item: isinstance(item, Picture)):
        markup = "\n".join(_item(item, worded) for item in items)
        parts.append(f'<div class="pictures">{markup}</div>' if are_pictures else markup)
    return Markup(_inert(section.title), "\n".join(parts))


def _item(item: Item, worded: Callable[[str], str]) -> str:
    if isinstance(item, Picture):
        return _picture(item)
    if isinstance(item, Code):
        return "<pre>{}</pre>".format("\n".join(map(_inert, item.text.split("\n"))))
    if isinstance(item, Caution):
        return f'<p class="caution">{_inert(worded(item.text))}</p>'
    if isinstance(item, pd.DataFrame):
        return f'<div class="table" tabindex="0">{html_table(item)}</div>'
    return f"<p>{_inert(worded(item))}</p>"


def _picture(picture: Picture) -> str:
    """As an image, so that its markup is never part of the page. The browser supplies the letters."""
    file, caption = io.BytesIO(), _inert(picture.caption)
    with matplotlib.rc_context(_DRAWING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((6.0, 3.8) if picture.wide else (4.8, 3.2))
        ax = figure.add_subplot(position=(0.13, 0.15, 0.86, 0.8))  # the picture is cropped to its labels
        ax.spines[["top", "right"]].set_visible(False)
        try:
            picture.draw(ax=ax)
        except InputError as error:
            return f"<figure><figcaption>{caption} It cannot be drawn. {_inert(error)}</figcaption></figure>"
        figure.savefig(
            file, format="svg", dpi=200, bbox_inches="tight", metadata={"Date": None, "Creator": None}
        )
    source = f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"
    opening = '<figure class="wide">' if picture.wide else "<figure>"
    return f'{opening}<img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'


def _inert(text: object) -> str:
    return html.escape(printable(text))
