"""The likelihoods of the paper's first stage, for a model that declares two stages."""

import functools
from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array
from jaxtyping import Scalar

from occjax.density.louis import Sums
from occjax.density.products import inner, stored
from occjax.engine.information import Derivatives
from occjax.families.occupancy import theta
from occjax.models.forward import posterior, safe_log
from occjax.models.jets import along
from occjax.models.model import Differentiated, Model


@functools.cache
def detections_alone() -> Model:
    """The visits to a site that is known to be occupied."""
    return Model.from_states(lambda: [1], lambda p: [[1 - p, p]], visit={"p": "logit"})


class _Conditional(Differentiated):
    """A site's history, given that it holds a detection: log P(history) − log θ."""

    def __call__(self, y: Array, made: Array, p: Array) -> Scalar:
        history = detections_alone().site_loglik(y, made, p=p)
        return jnp.where(jnp.any(y > 0), history - safe_log(theta(made, p)), 0)

    def derivatives(
        self,
        y: Array,
        predictors: Mapping[str, Array],
        links: Mapping[str, str],
        matrices: Mapping[str, Array],
        weights: Array,
    ) -> Derivatives:
        """With q = 1 − θ, the derivative of −log θ is q/θ times that of log q, which is a sum over visits."""
        states = detections_alone()._states
        assert states is not None
        seen, (missed,), (found,) = (
            states.factors(y, predictors, links, ["p"]),
            states.factors(jnp.minimum(y, 0), predictors, links, ["p"]).records,
            states.factors(jnp.ones_like(y), predictors, links).records,
        )
        weights = weights * jnp.any(y > 0, axis=0)
        once = jnp.where(weights > 0, theta(y >= 0, found.value[0, 0]), 1)
        odds = weights * (1 - once) / once

        matrix = matrices["p"][:, None]
        sums = Sums({"p": matrix})
        sums.expect(seen.records[0], weights)
        sums.expect(missed, odds)
        score = stored(along(2, matrix * stored(missed.first["p"]))[:, 0, 0])
        sums.blocks["p", "p"].append(inner(score * (odds / once), score))
        return sums.derivatives(posterior(seen).loglik - safe_log(once), weights)


conditional_site_loglik = _Conditional()
