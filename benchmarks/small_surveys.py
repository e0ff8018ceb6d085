"""How the estimators do on small simulated surveys: python benchmarks/small_surveys.py [SURVEYS]

A survey has 40 to 100 sites, 3 or 4 visits, p from 0.2 to 0.4, and 2 or 3 covariates of occupancy.
"""

import itertools
import sys

import jax
import jax.numpy as jnp
import numpy as np
from measure import print_table
from scipy.optimize import minimize
from scipy.special import expit, logit
from workloads import simulate

import occjax

jax.config.update("jax_enable_x64", True)
OPTIONS = {
    '`maximum="highest"`': {"maximum": "highest"},
    "The default": {},
    "`ridge=1`": {"ridge": 1},
    "`prior=2.5`": {"prior": 2.5},
}
HISTORIES = np.array(list(itertools.product([0.0, 1.0], repeat=4)))


def site_loglik(coef, y, made, x, v):
    state, detection = x @ coef[: len(x)], v @ coef[len(x) :]
    present = jax.nn.log_sigmoid(state) + made @ jax.nn.log_sigmoid((2 * y - 1) * detection)
    return made[0] * jnp.where(y @ made > 0, present, jnp.logaddexp(present, jax.nn.log_sigmoid(-state)))


def loss(coef, *arrays):
    return -jax.vmap(site_loglik, (None, 0, 0, 0, 0))(coef, *arrays).sum()


def firth_loss(coef, y, made, x, v):
    """Less half the log-determinant of the expected information, which is a sum over all histories."""

    def information(history, made, x, v):
        value, score = jax.value_and_grad(site_loglik)(coef, history, made, x, v)
        return jnp.exp(value) * jnp.outer(score, score) * (history @ (1 - made) == 0)

    each = jax.vmap(jax.vmap(information, (None, 0, 0, 0)), (0, None, None, None))(HISTORIES, made, x, v)
    return loss(coef, y, made, x, v) - jnp.linalg.slogdet(each.sum(axis=(0, 1)))[1] / 2


BY_HAND = {
    name: (jax.jit(jax.value_and_grad(function)), jax.jit(jax.hessian(function)))
    for name, function in {"BFGS from zero": loss, "Firth's penalty": firth_loss}.items()
}


def estimates(survey, formulas, x):
    """Each estimator's name, coefficients, their intervals and occupancy at each site."""
    for name, options in OPTIONS.items():
        fit = occjax.fit(survey, **formulas, **options)
        yield name, *_read(fit)
    yield "`sample`", *_read(occjax.sample(survey, **formulas, seed=1, progress=False))
    v = np.stack([np.ones(survey.y.shape), survey.visit_covariates["v1"]], axis=-1)
    pad = [(0, 100 - survey.sites), (0, 4 - survey.visits), (0, 0)]
    arrays = (
        *(np.pad(each, pad[:2]) for each in (survey.y, 1 + 0 * survey.y)),
        np.pad(x, pad[::2]),
        np.pad(v, pad),
    )
    for name, (with_slope, hessian) in BY_HAND.items():
        coef = minimize(with_slope, np.zeros(x.shape[1] + 2), arrays, jac=True, method="BFGS").x
        variances = np.diag(np.linalg.pinv(hessian(coef, *arrays)))
        reach = 1.96 * np.sqrt(np.where(variances > 0, variances, np.nan))
        yield name, coef, (coef - reach, coef + reach), expit(x @ coef[: x.shape[1]])


def _read(result):
    coef, _, *ends = result.coefficients.to_numpy().T[:4]
    return coef, ends, result.predict("psi")["estimate"].to_numpy()


def measure(surveys: int, steep: bool) -> dict[str, np.ndarray]:
    """For each estimator and survey: the mean squared error of the sites' ψ, the coverage, and divergence."""
    random, results = np.random.default_rng(int(steep)), {}
    for seed in range(surveys):
        count = random.integers(2, 4)
        slopes = random.choice([-1, 1], count) * random.uniform(*((1.5, 3) if steep else (0, 1)), count)
        alpha, beta = [random.uniform(-0.5, 0.8), *slopes], [logit(random.uniform(0.2, 0.4)), 0.5]
        _, survey, formulas, _ = simulate(
            1, random.integers(40, 101), random.integers(3, 5), alpha, beta, seed
        )
        x = np.column_stack([np.ones(survey.sites), survey.site_covariates])
        for name, coef, (lower, upper), psi in estimates(survey, formulas, x):
            diverged = not np.all(np.abs(coef) < 30)
            covered = (lower < [*alpha, *beta]) & (upper > [*alpha, *beta])
            results.setdefault(name, []).append(
                [np.nanmean((psi - expit(x @ alpha)) ** 2), covered.mean(), diverged]
            )
    return {name: np.array(rows) for name, rows in results.items()}


def main() -> None:
    surveys, rows = int(sys.argv[1]) if sys.argv[1:] else 400, {}
    for slopes, steep in (("Gentle", False), ("Steep", True)):
        results = measure(surveys, steep)
        for name, each in results.items():
            rows.setdefault(name, {"Estimator": name}).update(
                {
                    f"{slopes}: RMSE": f"{np.sqrt(each[:, 0]).mean():.3f}",
                    f"{slopes}: coverage": f"{each[:, 1].mean():.1%}",
                    f"{slopes}: diverged": f"{each[:, 2].mean():.1%}",
                }
            )
        for one, other in (("The default", "BFGS from zero"), ("`sample`", "`prior=2.5`")):
            gap = np.sqrt(results[one][:, 0]) - np.sqrt(results[other][:, 0])
            print(f"{slopes} RMSE: {one} less {other} is {gap.mean():.4f} ± {gap.std() / surveys**0.5:.4f}")
    print_table(list(rows.values()))


if __name__ == "__main__":
    main()
