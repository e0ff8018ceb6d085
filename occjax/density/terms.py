"""Random terms as a compiled program sees them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from occjax.engine.batch import chunk_size, run_batch
from occjax.formulas.terms.base import MISSING, RandomTerm, Rows


class Form(NamedTuple):
    """What is fixed when a program is compiled."""

    parameter: int  # whose predictor the term adds to
    root_of: Callable[..., Array]
    prior_of: Callable[..., tuple[Array, Array]]
    spreads_of: Callable[..., Array]
    hypers: int  # how many hyperparameters it has
    coloured_of: Callable[..., Array] | None = None


class Terms(NamedTuple):
    """The arrays of all of a density's terms."""

    rows: tuple[Rows, ...]  # laid out, with the sites last
    constants: tuple[dict[str, Any], ...]


def compiled_terms(
    terms: Sequence[tuple[int, RandomTerm, slice]], size: int
) -> tuple[tuple[Form, ...], dict]:
    """From each term's parameter and place among `size` coefficients, the forms and arrays of a `Density`."""
    forms = tuple(_form(parameter, term) for parameter, term, _ in terms)
    if not terms:
        return forms, {}
    rows = (Rows(term.columns, term.codes, term.places) for _, term, _ in terms)
    hypers = np.r_[*(term.hyper(span) for _, term, span in terms)]
    return forms, {
        "terms": Terms(tuple(map(narrow_rows, rows)), tuple(term.constants for _, term, _ in terms)),
        "selector": (hypers[:, None] == np.arange(size)).astype(float),
    }


def _form(parameter: int, term: RandomTerm) -> Form:
    kind = type(term)
    return Form(parameter, kind.root_of, kind.prior_of, kind.spreads_of, len(term.initial), kind.coloured_of)


def narrow_rows(rows: Rows) -> Rows:
    """With indices that are quick to look up. `MISSING` then stands for the last group."""
    places = None if rows.places is None else rows.places.astype(np.int32)
    return Rows(rows.columns, np.maximum(rows.codes, MISSING).astype(np.int32), places)  # type: ignore[arg-type]


def contribution(rows: Rows, effects: Float[Array, "groups effects"]) -> Array:
    """What a term adds to the predictor of each row."""
    if rows.places is not None:
        return jnp.sum(rows.columns * effects[rows.codes, rows.places], axis=0)
    if len(effects) == 1:
        return jnp.tensordot(effects[0], rows.columns, 1)
    return jnp.sum(rows.columns * effects.T[:, rows.codes], axis=0)


def with_slopes(function: Callable[..., Array], term: RandomTerm, hyper: np.ndarray) -> tuple[Any, Any]:
    """One of a term's static methods at each row of hyperparameters, and its Jacobian."""
    return run_batch(
        _with_slopes, (function,), {"hyper": hyper}, {"constants": term.constants}, 1 + 255 * (len(hyper) > 1)
    )


def root_at(term: RandomTerm, hyper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Λ, and its derivative in each hyperparameter along a last axis."""
    (root,), (turns,) = with_slopes(type(term).root_of, term, hyper[None])
    return root, turns


def coloured_at(term: RandomTerm, hyper: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Λv, for each row of hyperparameters and the standard normal effects that go with it."""
    members, chunk = {"hyper": hyper, "effects": effects}, chunk_size(term.effects**2, most=256)
    return run_batch(coloured, (_form(0, term),), members, {"constants": term.constants}, chunk)


def coloured(form: Form, hyper: Array, effects: Array, constants: dict) -> Array:
    if form.coloured_of:
        return form.coloured_of(hyper, effects, **constants)
    return jnp.inner(effects, form.root_of(hyper, **constants))


def _with_slopes(function: Callable[..., Array], hyper: Array, constants: dict[str, Array]) -> Any:
    return function(hyper, **constants), jax.jacfwd(function)(hyper, **constants)
