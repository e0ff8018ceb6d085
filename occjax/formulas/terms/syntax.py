"""Take the random terms out of a formula: `(x | g)`, `s(x)`, `gp(x, y)`, `ar1(t)` and `rw(t)`."""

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
        return f"({self.effects} {'|' if self.correlated else '||'} {_quoted(self.factor)})"

    @property
    def columns(self) -> str:
        return self.effects


class Call(NamedTuple):
    """A term that is written as a function."""

    kind: str  # the function's name
    arguments: tuple[str, ...]  # each is a term with one column
    factor: tuple[str, ...] = ()
    by: str | None = None
    k: int | None = None

    @property
    def source(self) -> str:
        groups = f" | {_quoted(self.factor)}" if self.factor else ""
        options = "".join(
            f", {name}={value}" for name in ("by", "k") if (value := getattr(self, name)) is not None
        )
        return f"{self.kind}({', '.join(self.arguments)}{groups}{options})"

    @property
    def straight(self) -> list[str]:
        """The fixed terms that come with a smooth."""
        if self.kind != "s":
            return []
        slopes = [self.by, *(f"{each}:{self.by}" for each in self.arguments)] if self.by else []
        return [*self.arguments, *slopes]

    @property
    def columns(self) -> str:
        """The formula of its covariates."""
        return " + ".join(["0", *(self.straight or filter(None, [*self.arguments, self.by]))])


class _Usage(NamedTuple):
    what: str
    most_arguments: int
    options: tuple[str, ...]
    forms: str


_USAGE = {
    "s": _Usage("smooth", 2, ("k", "by"), "s(x), s(x, k=20) or s(x, by=group), or s(x, y) for a surface"),
    "gp": _Usage(
        "field", 2, ("k", "by", "|"), "gp(east, north), gp(east, north, by=x) or gp(east, north | species)"
    ),
    "ar1": _Usage("time series", 1, ("|",), "ar1(season) or ar1(season | site)"),
    "rw": _Usage("time series", 1, ("|",), "rw(season) or rw(season | site)"),
}


def split(formula: Any) -> tuple[Any, list[GroupCall | Call]]:
    """The fixed terms, which include each smooth's straight part, and the calls that were taken out."""
    if not isinstance(formula, str) or not re.search(rf"\||\b({'|'.join(_USAGE)})\s*\(", formula):
        return formula, []
    kept, calls = [], list[GroupCall | Call]()
    for sign, term in _parts(formula.strip().removeprefix("~"), "+", "-"):
        found = _calls(term, isinstance(formula, Stored)) if sign != "-" else []
        calls += found
        if not found:
            kept.append(f"{sign} {term}")
        elif isinstance(found[0], Call):
            kept += [f"+ {each}" for each in found[0].straight]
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


def _calls(term: str, stored: bool) -> list[Any]:
    for kind in _USAGE:
        if (inside := _inside(term, f"{kind}(")) is not None:
            return [_function(kind, term, inside, stored)]
    sides = list(_parts(_inside(term, "(") or "", "|", "||"))
    if len(sides) == 1:
        return []
    if len(sides) > 2 or not sides[0][1]:
        raise InputError(f"{term} is no random effect. Write one as (1 | group) or (1 + x | group).")
    (_, effects), (bar, groups) = sides
    calls, factor = list[GroupCall](), list[str]()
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


def _quoted(factor: tuple[str, ...]) -> str:
    return ":".join(name if re.fullmatch(r"[\w.]+", name) else f"`{name}`" for name in factor)


def _function(kind: str, term: str, inside: str, stored: bool) -> Call:
    usage, arguments, options = _USAGE[kind], [], dict[str, Any]()
    for before, text in _parts(inside, ",", "|", "||"):
        if before.startswith("|"):
            name, value = before, tuple(_name(term, each) for _, each in _parts(text, ":"))
        elif option := re.fullmatch(r"([\w.]+)\s*=(?!=)\s*(.*)", text):
            name, value = option.groups()  # type: ignore[assignment]
        else:
            arguments.append(_argument(term, text, stored, usage))
            continue
        if (
            name not in usage.options
            or name in options
            or not value
            or (name == "k" and not str(value).isdecimal())
        ):
            raise InputError(f"In {term}, {text} is not supported. Write {usage.forms}.")
        options[name] = value
    if not all(arguments) or not 0 < len(set(arguments)) == len(arguments) <= usage.most_arguments:
        raise InputError(f"{term} is no {usage.what}. Write {usage.forms}.")
    by = _argument(term, options["by"], stored, usage) if "by" in options else None
    return Call(
        kind, tuple(arguments), options.get("|", ()), by, int(options["k"]) if "k" in options else None
    )


def _argument(term: str, text: str, stored: bool, usage: _Usage) -> str:
    if text and not stored and not _is_one_variable(text):
        raise InputError(
            f"In {term}, {text} is not one covariate. Put arithmetic inside I(...), as in I(x^2). "
            f"Write {usage.forms}."
        )
    return f"I({text})" if len(list(_parts(text, "+", "-", "*", "/", "^"))) > 1 else text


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
