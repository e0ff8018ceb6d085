"""Rewrite an R formula so that formulaic reads it as R would.

Every covariate is replaced by an alias. That lets names hold dots and spaces, and it means that
no text from a file is ever part of what is evaluated.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

from occjax.errors import InputError, unknown

_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')
      | `(?P<quoted>[^`]*)`
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
      | (?P<name>[\w.]+)(?P<follows>\s*\(|\s*=(?!=))?
      | (?P<other>%%|.)""",
    re.VERBOSE | re.DOTALL,
)
_ALIAS = re.compile(r"_v(\d+)_")
_CONSTANTS = {"TRUE": "True", "T": "True", "True": "True", "FALSE": "False", "F": "False", "False": "False"}
_OPERATORS = {"^": "**", "%%": "%"}  # inside a call; between terms, ^ already means what it does in R
_FACTORS = ("C", "factor", "relevel")


@dataclass(frozen=True)
class Rewritten:
    expression: str
    variables: tuple[str, ...]  # the covariates used; the i-th is called alias(i) in the expression
    factors: frozenset[str]  # those that a call such as C(x) turns into categories

    def label(self, text: str) -> str:
        """Text that formulaic made from the expression, in the user's words again."""
        return _ALIAS.sub(lambda match: self.variables[int(match[1])], text.replace(" ** ", "^"))

    def source(self, text: str) -> str:
        """Like `label`, but fit to be used in a formula."""
        names = [name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`" for name in self.variables]
        return _ALIAS.sub(lambda match: names[int(match[1])], text.replace(" ** ", "^"))


def alias(index: int) -> str:
    return f"_v{index}_"


def rewrite(formula: object, covariates: Collection[str], functions: Collection[str]) -> Rewritten:
    """Check the names in `formula`, and put it in formulaic's terms."""
    variables: list[str] = []
    factors: set[str] = set()
    brackets: list[str] = []  # for each open bracket, the function it calls, or ""
    pieces = []
    for token in _TOKEN.finditer(_right_side(formula)):
        piece, name, follows = token[0], token["name"], token["follows"] or ""
        if follows.endswith("("):
            name = "factor" if name == "as.factor" else name
            if name not in functions and not name.startswith(("np.", "contr.")):
                raise unknown("function", name, functions)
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
            piece = _OPERATORS.get(piece, piece)
        elif piece == "|":
            raise InputError(
                f"{formula!r} has a random-effect term, and occjax fits fixed effects only. "
                "Use the grouping covariate as a factor, such as C(observer)."
            )
        elif piece in "{}":
            raise InputError(f"{formula!r} has braces. Write arithmetic as in R, inside I(...).")
        pieces.append(piece)
    return Rewritten("".join(pieces), tuple(variables), frozenset(factors))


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
