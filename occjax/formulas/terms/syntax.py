"""Take the random effects, `(x | g)`, and the smooths, `s(x)`, out of a formula."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from occjax.errors import InputError
from occjax.formulas.syntax import Stored

_PIECE = re.compile(r""""[^"]*"|'[^']*'|`[^`]*`|\|\||[\w.]+\s*\(|[\w.]+|\S""")
_NAME = re.compile(r"(?:(?:C|factor|as\.factor)\()?\s*(?:`(?P<quoted>[^`]*)`|(?P<name>[\w.]+))\s*\)?")


class GroupCall(NamedTuple):
    effects: str  # the formula left of the bar
    factor: tuple[str, ...]  # the covariates whose combinations are the groups
    correlated: bool

    @property
    def source(self) -> str:
        names = (name if re.fullmatch(r"[\w.]+", name) else f"`{name}`" for name in self.factor)
        return f"({self.effects} {'|' if self.correlated else '||'} {':'.join(names)})"


class SmoothCall(NamedTuple):
    arguments: tuple[str, ...]  # each is a term with one column
    k: int | None
    factor: tuple[str, ...] = ()

    @property
    def source(self) -> str:
        return f"s({', '.join(self.arguments)}{'' if self.k is None else f', k={self.k}'})"


Call = GroupCall | SmoothCall


def split(formula: Any) -> tuple[Any, list[Call]]:
    """The fixed terms, which include each smooth's straight part, and the calls that were taken out."""
    if not isinstance(formula, str) or not re.search(r"\||\bs\s*\(", formula):
        return formula, []
    kept, calls = [], list[Call]()
    for sign, term in _parts(formula.strip().removeprefix("~"), "+", "-"):
        found = _calls(term, isinstance(formula, Stored)) if sign != "-" else []
        calls += found
        if not found:
            kept.append(f"{sign} {term}")
        elif isinstance(found[0], SmoothCall):
            kept += [f"+ {argument}" for argument in found[0].arguments]
    if not calls:
        return formula, []
    return " ".join(kept).strip().removeprefix("+").strip() or "1", list(dict.fromkeys(calls))


def _parts(text: str, *separators: str) -> Iterator[tuple[str, str]]:
    """The stretches between those separators that are outside brackets, each with the one before it."""
    depth, first, before = 0, 0, ""
    for piece in _PIECE.finditer(text):
        depth += piece[0].endswith("(") - (piece[0] == ")")
        if depth == 0 and piece[0] in separators:
            yield before, text[first : piece.start()].strip()
            first, before = piece.end(), piece[0]
    yield before, text[first:].strip()


def _inside(term: str, opening: str) -> str | None:
    """What is between the brackets, if the term is one bracket from end to end."""
    depth, pieces = 0, list(_PIECE.finditer(term))
    if not pieces or pieces[0][0].replace(" ", "") != opening:
        return None
    for piece in pieces:
        depth += piece[0].endswith("(") - (piece[0] == ")")
        if depth == 0:
            return term[pieces[0].end() : -1] if piece is pieces[-1] else None
    return None


def _calls(term: str, stored: bool) -> list[Call]:
    if (inside := _inside(term, "s(")) is not None:
        return [_smooth(term, inside, stored)]
    sides = list(_parts(_inside(term, "(") or "", "|", "||"))
    if len(sides) == 1:
        return []
    if len(sides) > 2 or not sides[0][1]:
        raise InputError(f"{term} is no random effect. Write one as (1 | group) or (1 + x | group).")
    (_, effects), (bar, groups) = sides
    calls, factor = list[Call](), list[str]()
    for _, nested in _parts(groups, "/"):
        factor += [_name(term, text) for _, text in _parts(nested, ":")]
        calls.append(GroupCall(effects, tuple(dict.fromkeys(factor)), bar == "|"))
    return calls


def _name(term: str, text: str) -> str:
    match = _NAME.fullmatch(text)
    if not match or text.endswith(")") != ("(" in text.split("`")[0]):
        raise InputError(
            f"In {term}, the groups must be a covariate, a:b for the combinations of two, or a/b for b "
            "within a. Write crossed factors as (1 | a) + (1 | b)."
        )
    return match["name"] or match["quoted"]


def _smooth(term: str, inside: str, stored: bool) -> SmoothCall:
    arguments, k = [], None
    for _, text in _parts(inside, ","):
        if option := re.fullmatch(r"k\s*=\s*(\d+)", text):
            k = int(option[1])
        elif re.match(r"[\w.]+\s*=(?!=)", text):
            raise InputError(f"In {term}, {text} is not supported. The only option is a whole number k.")
        elif text and not stored and not _is_one_variable(text):
            raise InputError(
                f"In {term}, {text} is not one covariate. Put arithmetic inside I(...), as in s(I(x^2)). "
                "Write a surface as s(x, y), and the size of a smooth as s(x, k=20)."
            )
        else:
            is_sum = len(list(_parts(text, "+", "-", "*", "/", "^"))) > 1
            arguments.append(f"I({text})" if is_sum else text)
    if not all(arguments) or len(set(arguments)) != len(arguments) or len(arguments) not in (1, 2):
        raise InputError(f"{term} is no smooth. Write s(x) or s(x, k=20), or s(x, y) for a surface.")
    return SmoothCall(tuple(arguments), k)


def _is_one_variable(argument: str) -> bool:
    """Whether it is a covariate or a call, at most shifted and scaled.

    mgcv reads an argument as a formula and keeps its first term, so there s(x^2) and s(x * z) are s(x).
    """
    outline, depth = "", 0  # the outline has v for a covariate or a call, and 0 for a number
    for piece in _PIECE.findall(argument):
        if depth:
            depth += piece.endswith("(") - (piece == ")")
        elif re.match(r"\.?\d", piece):
            outline += "0"
        elif re.match(r"[\w.`]", piece):
            outline, depth = outline + "v", int(piece.endswith("("))
        else:
            outline += piece
    return "**" not in outline and bool(re.fullmatch(r"[-+*0()]*v[-+*/0()]*", outline))
