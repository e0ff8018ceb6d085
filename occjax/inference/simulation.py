"""Simulate detections from a model with known coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from occjax.density.density import Density
from occjax.density.sites import each_site, observed, parameters
from occjax.engine.batch import ahead
from occjax.errors import InputError, whole_number
from occjax.inference.cut_off import wide_enough
from occjax.inference.estimate import Floats
from occjax.inference.specification import Specification
from occjax.inference.values import is_continuous
from occjax.models.model import Model

_CHUNK_CELLS = 2**22  # visits simulated and fitted at a time


@dataclass(frozen=True, eq=False)
class Truth:
    """A model, a design and whitened coefficients. The design's missed visits stay missed.

    Given rows of coefficients, such as a posterior's draws, the replicates take them in turn.
    """

    spec: Specification
    params: Floats

    def __post_init__(self) -> None:
        if self.spec.model.simulate is None:
            raise InputError(
                f"The {self.spec.model.name} model cannot simulate. Give its Model a function "
                "simulate(key, made, **parameters) that returns one site's history."
            )

    @property
    def blank(self) -> NDArray[np.signedinteger]:
        """One dataset with the design's visits and no detection."""
        design = self.spec.design
        return design.arrange(np.zeros((1, *design.used.shape), np.int8))

    def simulate(self, seed: int, replicates: range) -> NDArray[np.signedinteger]:
        """Arranged datasets. Each depends on the seed and its own number alone."""
        full = self.spec.problem(self.blank)
        if getattr(self.spec.model.simulate, "is_automatic", False):
            checked = np.atleast_2d(self.params)
            full = wide_enough(full.take([0] * len(checked)), checked, True, 1e-3 if len(checked) > 1 else 0)
        problem = replace(full.shared_by_all(), padded=False)
        problem = problem.for_simulation(seed, replicates)
        key = np.random.SeedSequence(seed).generate_state(2)
        numbers = np.asarray(replicates, np.uint32)
        if self.params.ndim > 1:
            return problem.run(
                _simulate, replicate=numbers, coef=self.coef_of(replicates), shared={"key": key}
            )
        return problem.run(
            _simulate, effort="some", replicate=numbers, shared={"coef": self.params, "key": key}
        )

    def prepare_refits(self, like: NDArray[np.signedinteger], replicates: int) -> None:
        """Begin to compile the refitting of replicates like one dataset, while they are simulated."""
        spec, count = self.spec, min(replicates, chunk_length(self.spec))
        in_matrices = spec.model._states and spec.model._states.in_matrices  # their shape is hard to foresee
        if spec.method == "full" and not (spec.has_closed_form or spec.design.random() or in_matrices):
            problem = spec.problem(like.astype(_type_of_values(spec.model)).repeat(count, axis=0))
            if not problem.padded:
                ahead(lambda: problem.take([0]).at(np.zeros((1, spec.design.size))))

    def coef_of(self, replicates: range) -> Floats:
        return np.take(np.atleast_2d(self.params), replicates, axis=0, mode="wrap")

    def histories(self, replicates: int, seed: int | None) -> Floats:
        """Datasets as a user gets them: (replicates, sites, visits), with NaN for a missed visit."""
        y = self.simulate(seed_or_fresh(seed), range(whole_number("replicates", replicates)))
        return self.spec.design.restore(y)


def chunk_length(spec: Specification) -> int:
    """How many datasets to hold at once."""
    return max(1, min(4096, _CHUNK_CELLS // spec.design.used.size))


def chunks(replicates: int, length: int) -> Iterator[range]:
    return (range(first, min(first + length, replicates)) for first in range(0, replicates, length))


def seed_or_fresh(seed: int | None) -> int:
    """The user's seed, or a new one that a result can record."""
    return (
        int(np.random.default_rng().integers(2**31)) if seed is None else whole_number("seed", seed, least=0)
    )


def _simulate(density: Density, replicate: Array, coef: Array, key: Array) -> Array:
    model, sites = density.model, density.sites
    assert model.simulate is not None
    key = jax.random.fold_in(jax.random.wrap_key_data(key, impl="threefry2x32"), replicate)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(sites.y.shape[-1], dtype=jnp.uint32))
    y = each_site(model.simulate, keys, observed(sites.y)[1], **parameters(model, coef, sites))
    return jnp.where(sites.y < 0, -1, y if model.values else y > 0).astype(_type_of_values(model))


def _type_of_values(model: Model) -> type:
    return np.int8 if not model.values else np.float64 if is_continuous(model) else np.int32
