"""What a visit records, given the site's state."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from occjax.errors import InputError, one_of
from occjax.models.arguments import Function, taken_by
from occjax.models.groups import group_of, member_of

Arrays = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Observation:
    """The distribution of a visit's value given the state, for `Model.from_states`.

    Each function takes what it names: the `state` (0, 1, …), and any parameters and known covariates. All
    are scalars, unless the visits are taken `together`. Values are floats, and never negative.

    Attributes:
        log_prob: The log-probability of the `value`, or its log-density where values are continuous.
        sample: Takes a `key`, and gives a random value. Whole values of single visits can do without.
        mean: The expected value. Whole values of single visits can do without.
        cdf: The probability of the `value` or less. Continuous values need it for their residuals.
        continuous: Whether values need not be whole, as with times and scores.
        detects: Gives two continuous values, from any known covariates. Values from the first up to the
            second are detections, and others say only that there was none. By default any value above 0 is
            one.
        refuses: Reasons why a value cannot occur, each with a NumPy function of the `value` and any known
            covariates that is true where it applies.
        optional: Known covariates that may be missing on a visit. They are then −1.
        together: Whether the functions take all of a season's visits at once. Then `value` and the visit
            parameters have an entry for each, and so does `made`, which is false for a missed one.
            `log_prob` gives one number, and `sample` and `mean` one for each visit.
        visits: How many visits a season must have, if the number is fixed.
        needs: Which other visits of its season a value cannot be used without: "none", the "earlier" ones,
            or "all".
        leading: For a visit parameter that only the first few visits of a season have, how many do.
    """

    log_prob: Function
    _: KW_ONLY
    sample: Function | None = None
    mean: Function | None = None
    cdf: Function | None = None
    continuous: bool = False
    detects: Function | None = None
    refuses: Mapping[str, Function] = field(default_factory=dict)
    optional: Sequence[str] = ()
    together: bool = False
    visits: int | None = None
    needs: Literal["none", "earlier", "all"] = "none"
    leading: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        one_of("choice for needs:", self.needs, ("none", "earlier", "all"))
        if (self.continuous or self.together) and not (self.sample and self.mean):
            raise InputError(
                "An Observation that is continuous, or takes visits together, needs sample and mean."
            )
        if self.continuous and (self.together or not self.cdf):
            raise InputError("A continuous Observation is of single visits, and needs a cdf.")


@dataclass(frozen=True)
class Source:
    """An observation, and where its visits lie among a model's. A joint model has one for each survey.

    Arrays have the last axes (seasons, visits, sites), of length 1 along any that they do not vary on.
    """

    observation: Observation
    outcomes: int | None  # how many values a visit can record, unless there is no end to them
    merges: bool = False  # whether it sees any value above 0 as 1
    name: str = ""  # of the survey, which its own arguments have in brackets
    first: int = 0
    visits: int | None = None
    seasons: int | None = None
    start: Function | None = None  # as in `Model`

    @property
    def place(self) -> tuple[Any, ...]:
        """The index of its visits."""
        return (
            ...,
            slice(self.seasons),
            slice(self.first, self.visits and self.first + self.visits),
            slice(None),
        )

    def cut(self, array: Any) -> Any:
        return array[self.place] if array.shape[-2] > 1 else array[..., : self.seasons, :, :]

    def own(self, names: Collection[str]) -> dict[str, str]:
        """The model's names for the arguments that it may take, by the names that it knows them by."""
        if not self.name:
            return dict(zip(names, names, strict=True))
        return {group_of(name): name for name in names if member_of(name) in ("", self.name)}

    def evaluate(self, function: Function, arrays: Arrays, by_visit: Collection[str]) -> Array:
        """One of the observation's functions, on arrays with the axes (states, seasons, visits, sites)."""
        names, observation = taken_by(function, self.own(arrays)), self.observation

        def of_one(point: Arrays) -> Array:
            if observation.together:
                point = {
                    name: each[: observation.leading.get(name)] if names[name] in by_visit else each[0]
                    for name, each in point.items()
                }
            result = jnp.asarray(function(**point), float)
            return jnp.atleast_1d(result) if observation.together else result

        axes = (3, 1, 0) if observation.together else (3, 2, 1, 0)
        return _mapped(of_one, {name: self.cut(arrays[known]) for name, known in names.items()}, axes)

    def log_evidence(
        self, y: Array, arrays: Arrays, by_visit: Collection[str], function: Any = None
    ) -> Array:
        """Each state's log-probability of each visit's value, or of each season's. A missed one counts 0."""
        data = {"value": jnp.maximum(y, 0).astype(float), "made": y >= 0}
        found = self.evaluate(function or self.observation.log_prob, {**arrays, **data}, {*by_visit, *data})
        made = self.cut(y) >= 0
        return jnp.where(made.any(axis=2, keepdims=True) if self.observation.together else made, found, 0.0)

    def usable(self, made: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Those of its own visits that have the others that they need."""
        if self.observation.needs == "earlier":
            return np.logical_and.accumulate(made, axis=-2)
        return made & made.all(axis=-2, keepdims=True) if self.observation.needs == "all" else made


def side_by_side(pieces: Sequence[Array], seasons: int, fill: float = 0.0) -> Array:
    """The sources' arrays as one, along the visits."""
    states, sites = (max(piece.shape[axis] for piece in pieces) for axis in (0, 3))
    whole = [jnp.broadcast_to(piece, (states, *piece.shape[1:3], sites)) for piece in pieces]
    padding = [[(0, 0), (0, seasons - piece.shape[1]), (0, 0), (0, 0)] for piece in whole]
    return jnp.concatenate(
        [jnp.pad(*each, constant_values=fill) for each in zip(whole, padding, strict=True)], 2
    )


def _mapped(function: Function, arrays: Arrays, axes: Sequence[int]) -> Array:
    """Over some axes, the last first. What is constant along one is computed once."""
    if not axes:
        return function(arrays)
    axis, *rest = axes
    varying = {name: axis if array.shape[axis] > 1 else None for name, array in arrays.items()}
    arrays = {name: array.squeeze(axis) if varying[name] is None else array for name, array in arrays.items()}
    if all(each is None for each in varying.values()):
        return jnp.expand_dims(_mapped(function, arrays, rest), axis)
    return jax.vmap(lambda own: _mapped(function, own, rest), (varying,), axis)(arrays)
