"""`maximize` and `maximize_many`: the engine for any log-likelihood, in float64, with warnings."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree, Scalar

from occjax.engine.batch import chunk_size, run_batch
from occjax.engine.messages import warn_of_batch
from occjax.engine.settings import own_settings
from occjax.engine.solution import Solution, solve
from occjax.engine.status import Status, status_names, status_of
from occjax.engine.tracing import as_version, constants, fingerprint, traced
from occjax.errors import InputError, listed, warn

_CAUSES = {
    Status.BOUNDARY: "The log-likelihood keeps rising as {} runs to infinity, so it is a supremum and there "
    "is no standard error for that. Add a penalty, or simplify the model.",
    Status.UNIDENTIFIED: "The information is singular in {}: the data cannot tell their values apart. "
    "Fix or remove one of them.",
    Status.FAILED: "No maximum was found. Check that the log-likelihood is bounded and smooth, put "
    "constrained parameters on an unbounded scale, or try another start.",
}
_NOT_FINITE = (
    "The log-likelihood or one of its derivatives is NaN or infinite at init. Start elsewhere, and keep "
    "NaN out of both branches of jnp.where."
)


def maximize(loglik: Callable[[Any, Any], Scalar], init: PyTree, data: PyTree = None) -> Solution:
    """Maximise `loglik(params, data)` by Newton's method, with exact standard errors.

    It works in float64 and returns NumPy values. Under your own `jit`, `vmap` or `grad` it follows
    your dtype instead, and the status is data that still compares with the names.

    Args:
        loglik: A pure JAX function that returns one number.
        init: Start values: a number, an array, or any pytree of them.
        data: Any pytree of arrays. A data frame arrives as a dict of its columns.

    Examples:
        >>> import jax.numpy as jnp
        >>> best = maximize(lambda rate, y: jnp.sum(y * jnp.log(rate) - rate), 1.0, [2, 3, 7])
        >>> print(best.status, round(best.params, 6), round(best.se, 6))
        converged 4.0 1.154701
    """
    data = _as_arrays(data)
    if _traced((init, data)):
        return solve(loglik, init, data)
    with own_settings():
        program = _program(loglik, init, data)
        if _traced(list(constants(program))):
            return solve(loglik, init, data)
        with as_version(fingerprint(program)):
            found = _jitted(loglik, init, data)
        if _traced(found):
            return found
        found = jax.tree.map(lambda leaf: np.asarray(leaf)[()], found)
    status = status_of(found.status.code)
    if status == Status.FAILED and not np.isfinite(found.loglik):
        warn(_NOT_FINITE)
    elif status != Status.CONVERGED:
        paths = jax.tree.leaves_with_path(found.se)
        lost = [f"params{jax.tree_util.keystr(path)}" for path, se in paths if np.isnan(se).any()]
        warn(_CAUSES[status].format(listed(lost)))
    return replace(found, status=status)


def maximize_many(loglik: Callable[[Any, Any], Scalar], init: PyTree, datasets: PyTree) -> Solution:
    """`maximize` for each dataset along the leading axis of `datasets`, all from the same `init`.

    The datasets run in chunks on all cores. Each has its own status, and one that fails leaves the
    others as they would be alone. A plain number in `datasets` holds for all of them.
    """
    datasets = _as_arrays(datasets)
    if isinstance(datasets, list):
        raise InputError(
            "A list could hold the datasets, or the parts of each. Stack datasets into one array with "
            "np.stack, and give their parts as a tuple or a dict."
        )
    leaves = jax.tree.leaves(datasets)
    lengths = {len(leaf) for leaf in leaves if np.ndim(leaf)}
    if len(lengths) != 1 or 0 in lengths:
        raise InputError(
            "Every array in datasets needs the same leading axis, with one entry per dataset, but their "
            f"shapes are {listed(np.shape(leaf) for leaf in leaves) or 'none'}."
        )
    (count,) = lengths
    is_traced = _traced((init, leaves))
    spread = jax.numpy.broadcast_to if is_traced else np.broadcast_to
    datasets = jax.tree.map(lambda leaf: spread(leaf, (count, *np.shape(leaf)[1:])), datasets)
    if is_traced:
        return jax.vmap(lambda data: solve(loglik, init, data))(datasets)
    cells = sum(leaf[0].size for leaf in jax.tree.leaves(datasets))
    chunk = chunk_size(cells, most=256)
    with own_settings():
        version = fingerprint(_program(loglik, init, jax.tree.map(lambda leaf: leaf[0], datasets)))
    found = run_batch(solve, (loglik,), {"data": datasets}, {"init": init}, chunk, version)
    warn_of_batch(found.status.code, "datasets")
    return replace(found, status=status_names(found.status.code))


_jitted = jax.jit(solve, static_argnums=0)


def _program(loglik: Callable[[Any, Any], Scalar], init: PyTree, data: PyTree) -> Any:
    params = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), float), init)
    return traced("loglik(params, data)", loglik, params, data)[0]


def _traced(tree: PyTree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _as_arrays(data: PyTree) -> PyTree:
    """Lists of numbers and pandas columns as arrays, which is how a likelihood will use them."""

    def is_numbers(node: Any) -> bool:
        """Whether this is a list of numbers, or of such lists of one length."""
        if not (isinstance(node, list) and node):
            return False
        if all(isinstance(item, int | float | np.number) for item in node):
            return True
        return all(map(is_numbers, node)) and len({np.shape(item) for item in node}) == 1

    def convert(leaf: Any) -> Any:
        if hasattr(leaf, "columns"):
            return {name: np.asarray(column) for name, column in leaf.items()}
        return np.asarray(leaf) if is_numbers(leaf) or hasattr(leaf, "iloc") else leaf

    return jax.tree.map(convert, data, is_leaf=is_numbers)
