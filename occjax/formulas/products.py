"""R's algebra of terms: what +, -, *, /, :, %in% and ^ between covariates expand to."""

import ast
from collections import deque
from collections.abc import Iterable
from itertools import chain

from occjax.errors import InputError
from occjax.formulas import limits
from occjax.formulas.syntax import Rewritten

Product = tuple[str, ...]  # the covariates and calls that a term multiplies; none for the intercept

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4, "^": 6}
_SIGN = 5  # how tightly a leading + or - binds


def expand(parsed: Rewritten, *, outer_terms: bool = False) -> list[Product]:
    """The terms in R's order: the intercept if there is one, then single terms, then pairs and so on.

    With `outer_terms`, a %in% b is read as b/a, which has b as a term too.
    """
    reader = _Reader(parsed, outer_terms)
    terms = reader.read(0, removing=False)
    if reader.tokens:
        raise _misplaced(reader.tokens[0])
    for term in terms:
        if len(term) > 1 and any(map(is_offset, term)):
            source = parsed.source(":".join(term))
            raise InputError(f"{source} puts an offset in an interaction. Add it with + instead.")
    return [()] * reader.intercept + sorted(terms, key=len)


def is_offset(code: str) -> bool:
    return code.startswith("offset(")


def normalised(token: str) -> str:
    """A call with standard spacing, so that log(x+1) and log(x + 1) are one term."""
    return ast.unparse(ast.parse(token, mode="eval")) if "(" in token[1:] else token


class _Reader:
    """Expands tokens from left to right. As in R, 1 and 0 are no terms: they switch the intercept."""

    def __init__(self, parsed: Rewritten, outer_terms: bool) -> None:
        self.outer_terms = outer_terms
        self.tokens = deque(token for token in parsed.tokens if token.strip())
        self.intercept = True

    def read(self, binding: int, removing: bool) -> list[Product]:
        """The terms up to the first operator that binds no tighter than `binding`."""
        terms = self._operand(removing)
        while _BINDING.get(operator := self._operator(), 0) > binding:
            self.tokens.popleft()
            if operator == "^":
                terms = _power(terms, self._next())
            else:
                right = self.read(_BINDING[operator], removing != (operator == "-"))
                nested = operator == "%in%" and self.outer_terms
                terms = _combine("/", right, terms) if nested else _combine(operator, terms, right)
        return terms

    def _operator(self) -> str:
        if len(self.tokens) > 1 and self.tokens[0] == self.tokens[1] == "*":  # R reads ** as ^
            self.tokens.popleft()
            self.tokens[0] = "^"
        return self.tokens[0] if self.tokens else ""

    def _next(self) -> str:
        if not self.tokens:
            raise ValueError("it ends with an operator")
        return self.tokens.popleft()

    def _operand(self, removing: bool) -> list[Product]:
        token = self._next()
        if token in ("+", "-"):
            return _combine(token, [], self.read(_SIGN, removing != (token == "-")))
        if token == "(":
            terms = self.read(0, removing)
            if (closing := self._next()) != ")":
                raise _misplaced(closing)
            return terms
        if token in ("0", "1"):
            self.intercept = (token == "1") != removing
            return []
        if not token.startswith("_v") and "(" not in token:
            raise _misplaced(token)
        return [(normalised(token),)]


def _combine(operator: str, left: list[Product], right: list[Product]) -> list[Product]:
    if operator == "+":
        return _distinct(left + right)
    if operator == "-":
        if any(map(is_offset, chain(*right))):
            raise InputError("An offset cannot be subtracted. Put the sign inside: + offset(-x).")
        removed = set(map(frozenset, right))
        return [term for term in left if frozenset(term) not in removed]
    if not left or not right:
        raise ValueError(f"{operator} needs a covariate on each side")
    if operator == "%in%":
        return _distinct(tuple(chain(*right, term)) for term in left)
    if operator == "/":
        return _distinct(chain(left, (tuple(chain(*left, term)) for term in right)))
    products = (first + second for first in left for second in right)
    return _distinct(chain(left, right, products) if operator == "*" else products)


def _power(terms: list[Product], exponent: str) -> list[Product]:
    if not exponent.isdecimal() or int(exponent) < 1:
        raise ValueError(f"^ between terms takes a whole number of at least 1, not {exponent}")
    result = terms
    for _ in range(min(int(exponent), len(terms)) - 1):  # a higher power adds nothing
        result = _distinct(first + second for first in terms for second in result)
    return result


def _distinct(terms: Iterable[Product]) -> list[Product]:
    """Without repeats, within a term or between terms: a:b:a is b:a."""
    found: dict[frozenset[str], Product] = {}
    for term in terms:
        if (key := frozenset(term)) not in found:
            found[key] = tuple(dict.fromkeys(term))
            limits.at_most(limits.TERMS, len(found), "terms")
    return list(found.values())


def _misplaced(token: str) -> ValueError:
    return ValueError(f"{token} is out of place")
