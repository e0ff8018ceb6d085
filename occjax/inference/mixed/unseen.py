"""A community's likelihood, given that each species was seen: the paper's first stage, one level up."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from occjax.data.species_index import community_of
from occjax.density.unseen import Unseen
from occjax.engine.batch import CACHE_CELLS
from occjax.errors import InputError
from occjax.formulas.design import Design
from occjax.inference.draws import normal_rule
from occjax.inference.problem import Problem


class Listed(NamedTuple):
    """The species on a list."""

    kinds: NDArray[np.bool_]  # (species, kinds)
    unseen: Unseen


def check_unseen(design: Design, method: str) -> None:
    terms = [term for _, term, _ in design.random()]
    if community_of(design.survey) is None or design.survey.continuous or not terms:
        raise InputError(
            "unseen=True needs a Community of detections or counts, whose species differ at random, as in "
            'psi="~ (1 | species)".'
        )
    if others := [term for term in terms if term.factor != "species" or term.places is not None]:
        raise InputError(
            f"unseen=True takes each species as seen or missed independently, which {others[0].call.source} "
            "would undo. Keep to random terms such as (1 + x | species), and write that one as a fixed term."
        )
    if method != "full":
        raise InputError('unseen=True needs method="full".')


def listed(problem: Problem, design: Design) -> Listed:
    species, sites = map(len, community_of(design.survey) or ())
    blank = design.arrange(np.zeros((1, *design.used.shape), np.int8))[0]
    columns = tuple(term.columns for _, term, _ in design.random())
    arrays = jax.tree.leaves([blank, columns, *map(problem.shared.get, ("matrices", "offsets", "known"))])
    by_species = [each[..., : species * sites].reshape(-1, species, sites).swapaxes(0, 1) for each in arrays]
    # Whitening leaves equal rows unequal in their last digits.
    marks = np.round(np.hstack(by_species).reshape(species, -1), 9) + 0.0
    seen: dict[bytes, int] = {}
    first = np.array([seen.setdefault(own.tobytes(), number) for number, own in enumerate(marks)])
    rows = np.unique(first)[:, None] * sites + np.arange(sites)

    weights, points = normal_rule(sum(map(len, columns)))
    nodes = int(np.clip(CACHE_CELLS // (rows.size * len(blank)), 1, len(weights)))
    spare = -len(weights) % nodes
    points = np.pad(points, [(0, spare), (0, 0)]).reshape(-1, nodes, points.shape[1])
    own = (
        rows,
        blank[:, rows.ravel()],
        tuple(each[..., rows.ravel()] for each in columns),
        tuple(np.split(points, np.cumsum([*map(len, columns)])[:-1], axis=2)),
        np.pad(weights, (0, spare)).reshape(-1, nodes),
    )
    return Listed(first[:, None] == np.unique(first), Unseen(*own))  # type: ignore[arg-type]


def given_seen(problem: Problem, species: Listed) -> Problem:
    """A species without a detection is no part of such a list, so it is taken as never surveyed."""
    y, weights = problem.members["y"].copy(), problem.members.get("weights")
    count, sites = len(species.kinds), species.unseen.rows.shape[1]
    seen = (y[..., : count * sites] > 0).reshape(*y.shape[:2], count, sites).any(axis=(1, 3))
    y[..., : count * sites] = np.where(seen.repeat(sites, axis=1)[:, None], y[..., : count * sites], -1)
    copies = 1.0 if weights is None else weights[:, : count * sites].reshape(-1, count, sites).max(axis=2)
    members = problem.members | {"y": y, "seen": (seen * copies) @ species.kinds}
    return replace(problem, members=members, shared=problem.shared | {"unseen": species.unseen})
