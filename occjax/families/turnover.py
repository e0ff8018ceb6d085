"""How a set of species changes between seasons (Fidino et al. 2019, Methods Ecol. Evol. 10: 8–17)."""

from collections.abc import Mapping
from itertools import permutations
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid
from jax.scipy.special import logit
from numpy.typing import NDArray


def changing(has: Mapping[str, NDArray], interacting: bool) -> dict[str, Any]:
    """The `transition` and `season` of `Model.from_states`, from the states that have each species."""
    pairs = list(permutations(has, 2)) if interacting else []

    def log_odds(rate: str, name: str, parameters: Mapping[str, Array]) -> Array:
        """In each state."""
        alone = logit(jnp.clip(parameters[f"{rate}[{name}]"], 1e-75, 1 - 1e-16))
        return alone + sum(
            parameters[f"{rate}_with[{name}|{other}]"] * has[other] for one, other in pairs if one == name
        )

    def transition(states: Array, **parameters: Array) -> Array:
        logs = jnp.zeros((len(states),) * 2)
        for name, there in has.items():
            stays = jnp.where(
                there, -log_odds("epsilon", name, parameters), log_odds("gamma", name, parameters)
            )
            logs += log_sigmoid(stays[:, None] * np.where(there, 1, -1))
        return jnp.exp(logs)

    links = {f"{rate}[{name}]": "logit" for rate in ("gamma", "epsilon") for name in has}
    links |= {
        f"{rate}_with[{one}|{other}]": "identity" for rate in ("gamma", "epsilon") for one, other in pairs
    }
    return {"transition": transition, "season": links}
