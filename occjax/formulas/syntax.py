"""Rewrite an R formula so that formulaic reads it as R would.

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
_CONSTANTS = {"TRUE": "True", "T": "True", "True": "True", "FALSE": "False", "F": "False", "False": "False"}
_SYNONYMS = {"as.factor": "factor", "as.numeric": "as_numeric"}
_FACTORS = ("C", "factor", "relevel")


@dataclass(frozen=True)
class Rewritten:
    expression: str
    variables: tuple[str, ...]  # the covariates used; the i-th is called alias(i) in the expression
    factors: frozenset[str]  # those that a call such as C(x) turns into categories
    calls: tuple[tuple[str, str], ...] = ()  # those whose operators were replaced, each with its original
    origins: Origins = field(default_factory=dict)

    def label(self, text: str) -> str:
        """Text that formulaic made from the expression, in the user's words again."""
        return self._restored(text, self.variables)

    def source(self, text: str) -> str:
        """Like `label`, but fit to be used in a formula."""
        names = [name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`" for name in self.variables]
        return self._restored(text, names)

    def _restored(self, text: str, names: Sequence[str]) -> str:
        for code, original in sorted(self.calls, key=lambda call: -len(call[0])):
            text = text.replace(code, original)
        text = text.replace(" ** ", "^").replace("as_numeric(", "as.numeric(")
        return _ALIAS.sub(lambda match: names[int(match[1])], text)


def alias(index: int) -> str:
    return f"_v{index}_"


def rewrite(formula: object, covariates: Collection[str], functions: Collection[str]) -> Rewritten:
    """Check the names in `formula`, and put it in formulaic's terms."""
    variables: list[str] = []
    factors: set[str] = set()
    brackets: list[str] = []  # for each open bracket, the function it calls, or ""
    pieces: list[tuple[str, str]] = []  # in Python's spelling and in R's
    calls, first = [], 0
    for token in _TOKEN.finditer(_right_side(formula)):
        piece, name, follows = token[0], token["name"], token["follows"] or ""
        in_call = any(brackets)
        if follows.endswith("("):
            name = _SYNONYMS.get(name, name)
            if name not in functions and not name.startswith(("np.", "contr.")):
                raise unknown("function", name, (known for known in functions if known[0] != "_"))
            brackets.append(name)
            piece = f"{name}("
        elif follows or (name and name.startswith("contr.") and name not in covariates):
            pass  # the name of an argument, or a kind of contrast
        elif name in _CONSTANTS and name not in covariates and any(brackets):
            piece = _CONSTANTS[name]
        elif name or token["quoted"] is not None:
            name = name or token["quoted"]
            if name not in covariates:
                raise unknown("covariate", name, covariates)
            if name not in variables:
                variables.append(name)
            if brackets and brackets[-1] in _FACTORS and token.string[token.end() :].lstrip()[:1] in ",)":
                factors.add(name)
            piece = alias(variables.index(name))
        elif piece == "(":
            brackets.append("")
        elif piece == ")":
            brackets = brackets[:-1]
        elif any(brackets):
            piece = SPELLING.get(piece, piece)  # between terms, ^ already means what it does in R
        elif piece == "|":
            raise InputError(
                f"{formula!r} has a random-effect term, and occjax fits fixed effects only. "
                "Use the grouping covariate as a factor, such as C(observer)."
            )
        elif piece in "{}":
            raise InputError(f"{formula!r} has braces. Write arithmetic as in R, inside I(...).")
        pieces.append((piece, piece if _ALIAS.fullmatch(piece) else token[0]))
        if not in_call:
            first = len(pieces) - 1
        elif not any(brackets):  # the end of an outermost call
            code, original = map("".join, zip(*pieces[first:], strict=True))
            if (replaced := as_in_r(code)) != code:
                pieces[first:] = [(replaced, original)]
                calls.append((replaced, original))
    return Rewritten("".join(code for code, _ in pieces), tuple(variables), frozenset(factors), tuple(calls))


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
