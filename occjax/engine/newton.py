"""A safeguarded Newton maximiser: the one solver behind every estimate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Scalar

from occjax.engine.elimination import eliminate
from occjax.engine.information import Derivatives

MAX_STEPS = 300
_STALLS = 3  # steps in a row that promise nothing, after which an irregular search stops


class Ascent(NamedTuple):
    """Where a search stopped. Unless it is `regular`, `diagnose` says what kind of point that is."""

    params: Float[Array, " k"]
    here: Derivatives
    cov: Float[Array, "k k"]
    regular: Array  # at a maximum with steady, positive definite information
    stopped: Array  # False if it ran out of steps
    promised: Scalar  # what the next step would be expected to gain
    fading: Array  # for each parameter: its curvature was still collapsing at the end


class _State(NamedTuple):
    params: Array
    here: Derivatives
    step: Array
    promised: Scalar  # the gain that the quadratic model expects of `step`
    length: Scalar  # the squared length of `step`, in the units of the damping
    damping: Scalar
    inverse: Array
    pivots: Array
    fading: Array
    regular: Array
    refusals: Array
    stalls: Array
    steps: Array
    memory: Any


def newton(
    derivatives: Callable[..., Any],
    start: Float[Array, " k"],
    *,
    scale: Scalar | None = None,
    max_steps: int | Array = MAX_STEPS,
    memory: Any = None,
) -> Ascent:
    """Climb from `start` until the Newton decrement, g'(−H)⁻¹g, vanishes.

    The decrement is in units of log-likelihood, so the rule does not depend on how the parameters
    are scaled. Negative pivots of −H are flipped, which makes every step point uphill, and a step
    that gains too little is refused and damped (Levenberg–Marquardt).

    The decrement also vanishes on the way to a supremum at infinity. There the curvature falls by
    a factor of about e with each step, whereas at a true maximum it settles. Only the second kind
    of end is called regular.

    Args:
        derivatives: The log-likelihood's value, gradient and Hessian at a point.
        start: Where to begin.
        scale: The typical curvature, if the parameters are standardised. Steps are then also kept
            from leaping onto a distant plateau.
        max_steps: The most evaluations to make.
        memory: What each evaluation hands on to the next, such as where an inner search ended. With
            this, `derivatives` takes the memory of the last accepted point too, and returns its own.
    """
    eps = float(jnp.finfo(start.dtype).eps)

    def advance(state: _State) -> _State:
        trial = state.params + state.step
        there, handed = (derivatives(trial), None) if memory is None else derivatives(trial, state.memory)
        there = lax.optimization_barrier(there)  # or XLA assembles it anew for each of its uses
        gain = there.value - state.here.value
        noise = eps**0.6 + 64 * eps * jnp.abs(state.here.value)
        finite = jnp.isfinite(there.value + jnp.sum(there.gradient) + jnp.sum(there.hessian))
        accepted = finite & (gain >= 0.1 * state.promised - noise)
        params, here, handed = jax.tree.map(
            lambda new, old: jnp.where(accepted, new, old),
            (trial, there, handed),
            (state.params, state.here, state.memory),
        )

        tolerance = eps**0.75 + 4 * eps * jnp.abs(here.value)
        refusals = jnp.where(accepted, 0, state.refusals + 1)
        damping = _next_damping(state, gain, refusals, tolerance)
        curvature = jnp.abs(jnp.diagonal(here.hessian))
        units = jnp.where(curvature > 0, curvature, 1) if scale is None else scale + 0 * curvature
        floor = 4 * eps * units
        inverse, step, pivots = eliminate(-here.hessian, here.gradient, floor, damping * units)

        # At a saddle the gradient shows no way up, but the negative curvature does.
        stationary = jnp.sum(here.gradient * step) < tolerance
        nudge = jnp.where(stationary & (pivots < -(eps**0.4) * units), 0.1 * jnp.sqrt(jnp.abs(pivots)), 0)
        step += jnp.sum(inverse * nudge, axis=1)
        if scale is not None:
            step *= jnp.minimum(1, (3 + jnp.max(jnp.abs(params))) / jnp.max(jnp.abs(step)))
        stationary &= jnp.all(nudge == 0)

        steady = jnp.abs(pivots - state.pivots) < 0.01 * pivots
        distinct = (pivots > 1e3 * floor) & (jnp.diagonal(inverse) * curvature < eps**-0.65)
        undamped = accepted & (state.damping == 0)
        return _State(
            params=params,
            here=here,
            step=step,
            promised=jnp.sum((here.gradient + nudge) * step) / 2,
            length=jnp.sum(units * step**2),
            damping=damping,
            inverse=inverse,
            pivots=pivots,
            fading=jnp.where(accepted, curvature < -0.9 * jnp.diagonal(state.here.hessian), state.fading),
            regular=stationary & undamped & jnp.all(steady & distinct),
            refusals=refusals,
            stalls=jnp.where(jnp.isfinite(here.value), jnp.where(stationary, state.stalls + 1, 0), _STALLS),
            steps=state.steps + 1,
            memory=handed,
        )

    def stopped(state: _State) -> Array:
        return state.regular | (state.stalls >= _STALLS)

    end = lax.while_loop(
        lambda state: ~stopped(state) & (state.steps < max_steps), advance, _first(start, memory)
    )
    params = jnp.where(end.regular, end.params + end.step, end.params)
    return Ascent(params, end.here, end.inverse, end.regular, stopped(end), end.promised, end.fading)


def _first(start: Array, memory: Any) -> _State:
    """A state whose step is zero, so that the loop holds the only evaluation there is to compile."""
    zero, count, no = jnp.zeros((), start.dtype), jnp.zeros((), jnp.int32), jnp.zeros((), bool)
    vector, matrix = jnp.zeros_like(start), jnp.zeros(start.shape * 2, start.dtype)
    nowhere = Derivatives(zero - jnp.inf, vector, matrix)
    fading = jnp.zeros(start.shape, bool)
    return _State(
        start, nowhere, vector, zero, zero, zero, matrix, vector, fading, no, count, count, count, memory
    )


def _next_damping(state: _State, gain: Scalar, refusals: Array, tolerance: Scalar) -> Scalar:
    # 2 promised / length is the curvature along the step: adding three times that quarters the step.
    raised = state.damping + 6 * refusals**3 * state.promised / state.length
    lowered = state.damping * jnp.where(gain > state.promised / 2, 0.1, 0.5)
    idle = (state.damping * state.length <= 0.02 * state.promised) | (state.promised < tolerance)
    return jnp.where(refusals > 0, raised, jnp.where(idle, 0, lowered))
