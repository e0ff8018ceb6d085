"""From a problem with random terms to the marginal likelihood of one of its members."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from occjax.formulas.terms.groups import UNSEEN, Grouped, slots
from occjax.formulas.terms.learning import Random
from occjax.inference.estimate import take
from occjax.inference.mixed.layout import Ints, Layout, Placed
from occjax.inference.mixed.local import Block, Local, block_size, in_blocks
from occjax.inference.mixed.marginal import Marginal

if TYPE_CHECKING:
    from occjax.inference.mixed.problem import Mixed


def marginal_of(
    problem: "Mixed", member: int, smooths: bool = True, like: Marginal | None = None
) -> Marginal:
    """Over the groups' effects, and over the smooths' unless those are to count as coefficients.

    `like` is that of another member, whose layout serves again unless the sites are weighted.
    """
    arrays = problem.shared | take(problem.members, member)
    integrated = [each for each in problem.terms() if smooths or isinstance(each[0], Grouped)]
    rows = [offset.size // problem.shape[1] for offset in arrays["offsets"]]
    size = block_size(problem.shape[1], _cells(problem, integrated, rows))
    sites, copies = _drawn(arrays.get("weights"), problem.shape[1], size)

    def taken(array: Any) -> Any:
        return np.take(array, sites, axis=-1)

    if like is None or "weights" in arrays:
        placed = [_placed(*each, sites, copies) for each in integrated]
        layout, ends = Layout(placed, rows), np.cumsum(problem.widths)
        matrices, spans = [], []
        for parameter, matrix in enumerate(arrays["matrices"]):
            kept = len(matrix) - sum(term.width for term in problem.random[parameter] if smooths)
            matrices.append(taken(matrix[:kept]).reshape(kept, rows[parameter], len(sites)))
            spans.append(slice(first := ends[parameter] - len(matrix), first + kept))
    else:
        layout, matrices, spans = like.layout, like.matrices, like.spans
    y = np.where(copies >= 0, taken(arrays["y"]), -1).astype(arrays["y"].dtype)
    block = Block(y, jax.tree.map(taken, arrays.get("known") or {}), tuple(layout.directions))
    local = Local(problem.model, problem.inspection.fingerprint, in_blocks(block, size), size)
    offsets = [taken(offset).reshape(-1, len(sites)) for offset in arrays["offsets"]]
    return Marginal(local, layout, matrices, spans, offsets)


def used_codes(term: Random) -> Ints:
    """Each row's group, shaped (rows, sites), and negative where the fit does not use the row."""
    codes = np.where(term.rows, term.codes if isinstance(term, Grouped) else 0, UNSEEN)
    return codes.reshape(-1, codes.shape[-1])


def _cells(problem: "Mixed", integrated: list, rows: list[int]) -> int:
    """Roughly how many numbers a site has in a working array."""
    directions = np.zeros(len(rows), int)
    for term, parameter, _ in integrated:
        directions[parameter] += term.effects * len(slots(used_codes(term))[1])
    states = problem.model._states
    return problem.shape[0] * (states.size if states else 2) * int(np.minimum(directions, rows).sum())


def _drawn(weights: Any, count: int, block: int) -> tuple[Ints, Ints]:
    """The sites in whole blocks, each as often as its weight says, and which copy each is: −1 for filling."""
    times = np.ones(count, int) if weights is None else weights.astype(int)
    sites = np.arange(count).repeat(times)
    copies = np.arange(len(sites)) - (np.cumsum(times) - times)[sites]
    spare = (0, -len(sites) % block)
    return np.pad(sites, spare), np.pad(copies, spare, constant_values=-1)


def _placed(term: Any, parameter: int, span: slice, sites: Ints, copies: Ints) -> Placed:
    codes = np.where(copies >= 0, used_codes(term)[:, sites], UNSEEN)
    if isinstance(term, Grouped):  # a group that is drawn twice is two groups
        codes = np.where(codes >= 0, codes + copies * len(term.levels), UNSEEN)
        codes[codes >= 0] = np.unique(codes[codes >= 0], return_inverse=True)[1]
    columns = np.take(term.columns, sites, axis=-1).reshape(term.effects, *codes.shape)
    return Placed(term, parameter, span, columns, codes)
