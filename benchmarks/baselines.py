"""Other ways to do W1 and W2 in Python."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import minimize
from scipy.special import expit, log_expit
from workloads import SCENARIO, Answer, Simulated

from occjax.studies import results
from occjax.studies.outcomes import Outcomes, draw
from occjax.studies.results import from_outcomes
from occjax.studies.summary import summarise


def numpy_study(replicates: int) -> dict[tuple[str, str], dict[str, float]]:
    """W1 vectorised by hand: draw (O, b, y), fit every replicate with derivatives written out, summarise."""
    sites, visits, psi, p = SCENARIO.sites, SCENARIO.visits, SCENARIO.psi, SCENARIO.p
    random, first = np.random.default_rng(1), (1 - p) ** np.arange(visits)
    detected = random.binomial(sites, psi * (1 - (1 - p) ** visits), replicates)
    after = random.multinomial(detected, first / first.sum()) @ np.arange(visits)[::-1]
    detections = detected + random.binomial(after, p)
    with np.errstate(all="ignore"):
        eta, rate = detected / sites, detections / (detected * visits)
        full = np.minimum(2 * (detections - detected) / (detected * (visits - 1)), rate)
        for _ in range(5):  # Newton's method on the conditional score equation, p = rate × θ(p)
            missed = (1 - full) ** (visits - 1)
            full -= (full - rate * (1 - missed * (1 - full))) / (1 - rate * visits * missed)
        theta, slope = 1 - (1 - full) ** visits, visits * (1 - full) ** (visits - 1)
        information = detected * visits * (theta - full * slope) / (full * (1 - full) * theta**2)
        partial = (detections - detected) / after
        figures = {}
        for method, p_hat, variance in [
            ("partial", partial, partial * (1 - partial) / after),
            ("full", full, 1 / information),
        ]:
            theta, slope = 1 - (1 - p_hat) ** visits, visits * (1 - p_hat) ** (visits - 1)
            psi_hat = np.minimum(eta / theta, 1)
            psi_variance = (eta * (1 - eta) / sites + (psi_hat * slope) ** 2 * variance) / theta**2
            for name, values, spread, truth in [
                ("psi", psi_hat, psi_variance, psi),
                ("p", p_hat, variance, p),
            ]:
                median = np.nanmedian(values)
                figures[method, name] = {
                    "median": median,
                    "median_se": np.nanmedian(np.sqrt(spread)),
                    "mad": 1.4826 * np.nanmedian(np.abs(values - median)),
                    "rmse": np.sqrt(np.nanmean((values - truth) ** 2)),
                }
    return figures


def every_replicate(replicates: int) -> list[dict]:
    """W1 by occjax, but with each replicate fitted and summarised, not each distinct outcome once."""
    outcomes = Outcomes(draw(SCENARIO, 1, range(replicates)), np.ones(replicates))
    with mock.patch.object(results, "distinct", lambda values: (values, np.arange(replicates))):
        return list(summarise(from_outcomes(SCENARIO, outcomes, ["partial", "full"], exact=False), "all"))


def scipy_loop(data: Simulated, count: int) -> list[Answer]:
    """BFGS with a hand-written gradient, and SEs from its finite differences."""
    x, v = _columns(data)

    def loss(coef: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
        state, detection = x @ coef[: x.shape[1]], v @ coef[x.shape[1] :]
        present = log_expit(state) + log_expit((2 * y - 1) * detection).sum(axis=1)
        total = np.where(y.any(axis=1), present, np.logaddexp(present, log_expit(-state)))
        z = np.exp(present - total)
        return -total.sum(), -np.append(
            (z - expit(state)) @ x, np.tensordot(z[:, None] * (y - expit(detection)), v, 2)
        )

    answers = []
    for y in data.ys[:count]:
        best = minimize(loss, np.zeros(x.shape[1] + v.shape[2]), args=(y,), jac=True, method="BFGS")
        information = [(loss(best.x + step, y)[1] - best.jac) / 1e-6 for step in 1e-6 * np.eye(len(best.x))]
        answers.append(Answer(best.x, np.sqrt(np.diag(np.linalg.inv(information))), -best.fun))
    return answers


def vmap_lbfgs(data: Simulated, count: int) -> list[Answer]:
    """One plain `vmap` over optax's L-BFGS, with SEs from `jax.hessian`."""
    with jax.enable_x64(True):
        found = map(np.asarray, _lbfgs(data.ys[:count], *_columns(data)))
        return [Answer(*each) for each in zip(*found, strict=True)]


@jax.jit
def _lbfgs(ys: jax.Array, x: jax.Array, v: jax.Array) -> tuple[jax.Array, ...]:
    def one(y: jax.Array) -> tuple[jax.Array, ...]:
        def loss(coef: jax.Array) -> jax.Array:
            state, detection = x @ coef[: x.shape[1]], v @ coef[x.shape[1] :]
            present = jax.nn.log_sigmoid(state) + jax.nn.log_sigmoid((2 * y - 1) * detection).sum(axis=1)
            return -jnp.where(
                y.any(axis=1), present, jnp.logaddexp(present, jax.nn.log_sigmoid(-state))
            ).sum()

        def step(carry: tuple) -> tuple:
            coef, state, _ = carry
            value, grad = optax.value_and_grad_from_state(loss)(coef, state=state)
            updates, state = solver.update(grad, state, coef, value=value, grad=grad, value_fn=loss)
            return coef + updates, state, jnp.max(jnp.abs(grad))

        solver, start = optax.lbfgs(), jnp.zeros(x.shape[1] + v.shape[2])
        coef = jax.lax.while_loop(lambda carry: carry[2] > 1e-4, step, (start, solver.init(start), jnp.inf))[
            0
        ]
        return coef, jnp.sqrt(jnp.diag(jnp.linalg.inv(jax.hessian(loss)(coef)))), -loss(coef)

    return jax.vmap(one)(ys)


def _columns(data: Simulated) -> tuple[np.ndarray, np.ndarray]:
    survey = data.survey
    x = np.column_stack([np.ones(survey.sites), survey.site_covariates])
    return x, np.stack([np.ones(survey.y.shape), *survey.visit_covariates.values()], axis=-1)
