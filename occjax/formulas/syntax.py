"""Check the names in an R formula, and put its calls in Python's spelling.

Every covariate is replaced by an alias. That lets names hold dots and spaces, and it means that
no text from a file is ever part of what is evaluated.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from occjax.data.covariates import Origins
from occjax.errors import InputError, unknown
from occjax.formulas.r_operators import SPELLING, as_in_r

_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')
      | `(?P<quoted>[^`]*)`
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
      | (?P<name>[\w.]+)(?P<follows>\s*\(|\s*=(?!=))?
      | (?P<other>%in%|%%|&&|\|\||!=|.)""",
    re.VERBOSE | re.DOTALL,
)
_ALIAS = re.compile(r"_v(\d+)_")
_CONSTANTS = {
    **dict.fromkeys(("TRUE", "T", "True"), "True"),
    **dict.fromkeys(("FALSE", "F", "False"), "False"),
    "pi": "pi",
}
_SYNONYMS = {"as.factor": "factor", "as.numeric": "as_numeric"}
_ARGUMENTS = {"Boundary.knots": "Boundary_knots", "na.rm": "na_rm"}
_FACTORS = ("C", "factor", "relevel")


class FirstRelease(str):
    """The text of a formula that is to mean what it meant in the first release, as its stored fits need."""


class Stored(str):
    """The text of a stored fit's formula. That fit must open, even if its smooths would now be refused."""


@dataclass(frozen=True)
class Rewritten:
    tokens: tuple[str, ...]  # a whole call is one token
    variables: tuple[str, ...]  # the covariates used; the i-th is called alias(i) in the expression
    factors: frozenset[str]  # those that a call such as C(x) turns into categories
    calls: tuple[tuple[str, str], ...] = ()  # those whose operators were replaced, each with its original
    origins: Origins = field(default_factory=dict)
    first_release: bool = False

    @property
    def expression(self) -> str:
        return "".join(self.tokens)

    def label(self, text: str) -> str:
        """Text that was made from the expression, in the user's words again."""
        return self._restored(text, self.variables)

    def source(self, text: str) -> str:
        """Like `label`, but fit to be used in a formula."""
        names = [name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`" for name in self.variables]
        return self._restored(text, names)

    def _restored(self, text: str, names: Sequence[str]) -> str:
        for code, original in sorted(self.calls, key=lambda call: -len(call[0])):
            text = text.replace(code, original)
        text = text.replace(" ** ", "^").replace("as_numeric(", "as.numeric(")
        for in_r, in_python in _ARGUMENTS.items():
            text = text.replace(f"{in_python}=", f"{in_r}=")
        return _ALIAS.sub(lambda match: names[int(match[1])], text)


def alias(index: int) -> str:
    return f"_v{index}_"


def rewrite(formula: object, covariates: Collection[str], functions: Collection[str]) -> Rewritten:
    """Split `formula` into tokens, refusing any name that is neither a covariate nor a function."""
    variables: dict[str, str] = {}  # each with its alias
    factors: set[str] = set()
    brackets: list[str] = []  # for each open bracket, the function it calls, or ""
    pieces: list[tuple[str, str]] = []  # in Python's spelling and in R's
    calls, first = [], 0
    for token in _TOKEN.finditer(_right_side(formula)):
        piece, name, follows = token[0], token["name"], token["follows"] or ""
        in_call = any(brackets)
        if follows.endswith("("):
            name = _SYNONYMS.get(name, name)
            _check_function(name, functions)
            brackets.append(name)
            piece = f"{name}("
        elif follows:
            piece = _ARGUMENTS.get(name, name) + follows
        elif name and name.startswith("contr.") and name not in covariates:
            pass  # a kind of contrast
        elif name in _CONSTANTS and name not in covariates and in_call:
            piece = _CONSTANTS[name]
        elif name or token["quoted"] is not None:
            name = name or token["quoted"]
            if name not in covariates:
                raise unknown("covariate", name, covariates)
            piece = variables.setdefault(name, alias(len(variables)))
            before = next((code for code, _ in reversed(pieces) if code.strip()), "")
            if before[:-1] in _FACTORS and token.string[token.end() :].lstrip()[:1] in ",)":
                factors.add(name)
        elif piece == "(":
            brackets.append("")
        elif piece == ")":
            brackets = brackets[:-1]
        elif in_call:
            piece = SPELLING.get(piece, piece)  # between terms, ^ already means what it does in R
        elif piece in ("|", "||"):
            raise InputError(
                f"{formula!r} has a | out of place. A random effect is added in brackets of its own, as in "
                '"~ elev + (1 | observer)", and R\'s "or" goes inside I(...).'
            )
        elif piece in "{}":
            raise InputError(f"{formula!r} has braces. Write arithmetic as in R, inside I(...).")
        pieces.append((piece, piece if _ALIAS.fullmatch(piece) else token[0]))
        if not in_call:
            first = len(pieces) - 1
        elif not any(brackets):  # the end of an outermost call
            code, original = map("".join, zip(*pieces[first:], strict=True))
            if (replaced := as_in_r(code)) != code:
                calls.append((replaced, original))
            pieces[first:] = [(replaced, original)]
    if brackets:
        raise InputError(f"{formula!r} opens a bracket that it does not close.")
    return Rewritten(tuple(code for code, _ in pieces), tuple(variables), frozenset(factors), tuple(calls))


def _check_function(name: str, functions: Collection[str]) -> None:
    if name == "s":
        raise InputError("A smooth is added as a term of its own, as in s(x). Within another, use ns(x, 3).")
    if name not in functions and not name.startswith(("np.", "contr.")):
        raise unknown("function", name, (known for known in functions if known[0] != "_"))


def _right_side(formula: object) -> str:
    if not isinstance(formula, str):
        raise InputError(f'A formula is text, such as "~ elev + forest", not {formula!r}.')
    right = formula.strip().removeprefix("~").strip()
    if not right or any(token["other"] == "~" for token in _TOKEN.finditer(right)):
        raise InputError(
            f"{formula!r} is not a one-sided formula. Give each parameter its own, "
            'such as psi="~ elev" and p="~ 1".'
        )
    return right
