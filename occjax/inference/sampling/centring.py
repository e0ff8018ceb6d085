"""Scale each group's effects by how well the data know them.

Effects that the data know well are hard to sample in units of their SD, and those that the data hardly know
are hard to sample in any other. So the likelihood is taken as quadratic in each group's effects, which makes
them normal given everything else, and the sampler moves their standardised errors (Tan 2021, JRSS B 83: 30).
A poor approximation costs time alone, as this is only a change of variables.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float, Scalar

from occjax.density.density import Density
from occjax.inference.estimate import Floats
from occjax.inference.problem import Problem

_STEPS, _LEAST_CURVATURE = 10, 9.0
WIDEST = 48  # effects in a group. More would take longer to factorise at every step than that saves.


class Quadratic(NamedTuple):
    """In a group's effects u = Λv, the log-likelihood's score is score + cross @ coef − information @ u."""

    score: Float[Array, "groups effects"]
    cross: Float[Array, "groups effects k"]
    information: Float[Array, "groups effects effects"]


def quadratics(problem: Problem, coef: Floats, effects: tuple[Floats, ...]) -> tuple[Quadratic | None, ...]:
    """Each term's mean approximation over some draws, or None if it is too wide."""
    found, _ = problem.run(_expansions, coef=coef, draws=effects, chunk=1)
    return tuple(each and _mean(each, coef) for each in found)


def near_mode(
    problem: Problem, coef: Floats, shapes: tuple[tuple[int, int], ...]
) -> tuple[tuple[Floats, ...], Floats]:
    """Effects that suit one row of coefficients, and roughly the SDs of those while the effects follow them.

    The terms move at once, so each takes half a Newton step.
    """
    effects = tuple(np.zeros((1, *shape)) for shape in shapes)
    for _ in range(_STEPS):
        found, (curvature,) = problem.run(_expansions, coef=coef, draws=effects, chunk=1)
        for own, each in zip(effects, found, strict=True):
            if each:
                (root,), (score, cross, information) = each[0], _mean(each, coef)
                cov = np.linalg.inv(np.eye(len(root)) + root.T @ information @ root)
                step = np.einsum("gij,gj->gi", cov, (score + cross @ coef[0]) @ root) - own
                own += step / np.maximum(2, np.abs(step @ root.T).max(axis=-1, keepdims=True))
                curvature -= np.sum(cross * (root @ cov @ root.T @ cross), axis=(0, 1))
    return effects, np.fmax(np.abs(curvature), _LEAST_CURVATURE) ** -0.5


def standard_effects(errors: Array, coef: Array, root: Array, fitted: Quadratic) -> tuple[Array, Scalar]:
    """From the errors to v, with the logarithm of that map's Jacobian."""
    precision = jnp.eye(len(root)) + root.T @ fitted.information @ root
    score = (fitted.score + fitted.cross @ coef) @ root
    if len(root) == 1:
        factor = jnp.sqrt(precision[:, 0])
        return (score / factor + errors) / factor, -jnp.sum(jnp.log(factor))
    factor = jnp.linalg.cholesky(precision)
    shifted = solve_triangular(factor, score[..., None], lower=True) + errors[..., None]
    effects = solve_triangular(factor, shifted, lower=True, trans="T")[..., 0]
    return effects, -jnp.sum(jnp.log(jnp.diagonal(factor, axis1=1, axis2=2)))


def _mean(expansion: tuple[Floats, Floats, Quadratic], coef: Floats) -> Quadratic:
    _, coloured, at_draws = expansion
    score, cross, information = (np.nan_to_num(each, posinf=0, neginf=0).mean(axis=0) for each in at_draws)
    sizes, axes = np.linalg.eigh((information + information.mT) / 2)
    information = (axes * np.maximum(sizes, 0)[:, None]) @ axes.mT  # the likelihood is not concave
    at_zero = score - cross @ coef.mean(axis=0) + np.einsum("gij,gj->gi", information, coloured.mean(axis=0))
    return Quadratic(at_zero, cross, information)


def _expansions(density: Density, coef: Array, draws: tuple[Array, ...]) -> tuple[list, Array]:
    """Groups seldom share a site, so one derivative moves the same effect in all of them."""
    coloured = density.coloured(coef, draws)
    widths = [own.shape[1] * (own.shape[1] <= WIDEST) for own in coloured]

    def scores(change: Array) -> tuple[list[Array], Array]:
        in_coef, *in_terms = jnp.split(change, np.cumsum([len(coef), *widths[:-1]]))
        moved = [own + each if len(each) else own for own, each in zip(coloured, in_terms, strict=True)]
        return jax.grad(lambda effects, coef: density.shifted(effects).loglik(coef), (0, 1))(
            moved, coef + in_coef
        )

    zero, ends = jnp.zeros(len(coef) + sum(widths)), len(coef) + np.cumsum(widths)
    (values, _), along = jax.linearize(scores, zero)
    slopes, hessian = jax.tree.map(
        lambda each: jnp.moveaxis(each, 0, -1), jax.lax.map(along, jnp.eye(len(zero)))
    )
    each = zip(density.roots(coef), coloured, values, slopes, ends, widths, strict=True)
    return [
        (root, own, Quadratic(value, slope[..., : len(coef)], -slope[..., end - width : end]))
        if width
        else None
        for root, own, value, slope, end, width in each
    ], -jnp.diagonal(hessian)
