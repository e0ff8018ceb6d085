"""Which factors of a term get a column for every level, and which only contrasts with a baseline.

A term's columns span some pieces. A piece is a set of covariates, each factor among them as contrasts, and
giving a factor all its levels adds the piece without it: a:x with all levels of a spans {a, x} and {x}. R's
rule settles which pieces a formula spans. Each then goes to the first term that has it, so that where R
would give redundant columns, as for a:b beside an intercept, we give the same model without them.
"""

from collections.abc import Collection, Iterable, Sequence
from itertools import product

from occjax.formulas.products import Product

Piece = frozenset[str]
Block = tuple[Piece, Piece]  # the covariates that are multiplied, and those of them that have all levels


def in_full(terms: Sequence[Product], factors: Collection[str]) -> list[Piece]:
    """For each term, the factors that R gives all their levels."""
    result: list[Piece] = []
    earlier: list[Piece] = [frozenset()]
    lacks_constant = () not in terms
    for term in terms:
        own, whole = [code for code in term if code in factors], frozenset(term)
        full = {code for code in own if not any(map((whole - {code}).issubset, earlier))}
        if lacks_constant and own:  # the first factor stands in for the intercept
            full.add(min(own, key=list(factors).index))
            lacks_constant = False
        result.append(frozenset(full))
        earlier.append(whole)
    return result


def blocks(
    terms: Sequence[Product], full: Sequence[Piece], with_levels: Piece, preferred: Sequence[Product]
) -> dict[Product, list[Block]]:
    """For each term, blocks of columns that span what `full` does and repeat nothing.

    If it is the same model, they are those of the `preferred` terms with every margin filled in. A yes/no
    covariate is not `with_levels`, and then stays a plain number.
    """
    spans = [_pieces(term, each) for term, each in zip(terms, full, strict=True)]
    plain = [_pieces(term, with_levels) for term in preferred]
    if set().union(*plain) == set().union(*spans):
        terms, spans, full = preferred, plain, [with_levels] * len(preferred)
    result, spanned = {}, set[Piece]()
    for term, pieces, expandable in zip(terms, spans, full, strict=True):
        result[term] = _merged([(piece, frozenset()) for piece in pieces if piece not in spanned], expandable)
        spanned.update(pieces)
    return result


def _pieces(term: Product, full: Collection[str]) -> list[Piece]:
    choices = [(code, None) if code in full else (code,) for code in term]
    return [frozenset(filter(None, chosen)) for chosen in product(*choices)]


def _merged(parts: Iterable[Block], expandable: Piece) -> list[Block]:
    """Join blocks that differ only by one factor's contrasts into a block with all its levels."""
    kept: dict[Block, int] = {}
    for place, (codes, full) in enumerate(sorted(parts, key=lambda block: len(block[0]))):
        while margins := [code for code in (codes - full) & expandable if (codes - {code}, full) in kept]:
            code = min(margins, key=lambda code: kept[codes - {code}, full])
            del kept[codes - {code}, full]
            full |= {code}
        kept[codes, full] = place
    return list(kept)
