"""Look at a user's function before it is compiled."""

import hashlib
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any

import jax
import numpy as np

from occjax.errors import InputError

# JAX remembers each inner function that it has traced, with the globals that the function read then.
# This context is part of the key to that memory.
_VERSION = jax.make_user_context()
_FRESH = itertools.count()
_KEEP_DEGREE = {"add", "add_any", "sub", "neg", "broadcast_in_dim", "reshape", "squeeze", "transpose"}


def as_version(version: str | None) -> AbstractContextManager[None]:
    """Within this, JAX reuses only what it traced under the same `fingerprint`."""
    return _VERSION(version)


def traced(name: str, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> tuple[Any, Any]:
    """The function's program as it is now, and the shape of its result."""
    try:
        with _VERSION(next(_FRESH)):
            return jax.make_jaxpr(lambda *a, **k: function(*a, **k), return_shape=True)(*args, **kwargs)
    except InputError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"JAX cannot trace {name}: {str(error).splitlines()[0].rstrip('.')}. Check its arguments, write "
            "it with jax.numpy, and use jnp.where in place of `if` and of indexing by a mask."
        ) from error


def fingerprint(*programs: Any) -> str:
    """Changes when a value that the functions read from outside does, such as a global variable.

    A compiled program keeps the old value, so this is part of what identifies one.
    """
    texts = (re.sub(r"0x[0-9a-f]+", "", str(program)).encode() for program in programs)
    return _digest(
        part for text, each in zip(texts, programs, strict=True) for part in (text, *_values(each))
    )


def digest_of_constants(program: Any) -> str:
    return _digest(_values(program))


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _values(program: Any) -> Iterator[bytes]:
    for constant in constants(program):
        is_key = jax.dtypes.issubdtype(jax.typeof(constant).dtype, jax.dtypes.prng_key)
        yield np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()


def constants(program: Any) -> Iterator[Any]:
    """Every constant of a program, and of the programs inside it."""
    yield from getattr(program, "consts", ())
    program = getattr(program, "jaxpr", program)
    for values in (program.outvars, *(step.invars for step in program.eqns)):
        yield from (value.val for value in values if hasattr(value, "val"))
    for step in program.eqns:
        for inner in jax.tree.leaves(step.params):
            if hasattr(inner, "eqns"):
                yield from constants(inner)


def arguments_read(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    """For each leaf of `function(**arguments)`, the set of the arguments that it is computed from."""
    names = list(arguments)
    program, shapes = jax.make_jaxpr(
        lambda *values: function(**dict(zip(names, values, strict=True))), return_shape=True
    )(*arguments.values())
    sources = {id(value): frozenset([name]) for value, name in zip(program.jaxpr.invars, names, strict=True)}
    for step in program.eqns:
        merged = frozenset[str]().union(*(sources.get(id(value), ()) for value in step.invars))
        sources |= {id(value): merged for value in step.outvars}
    found = [sources.get(id(value), frozenset()) for value in program.jaxpr.outvars]
    return jax.tree.unflatten(jax.tree.structure(shapes), found)


def linear_results(function: Callable[[Any], Any], argument: Any) -> Any:
    """For each leaf of the result, whether by its form it is a constant plus a multiple of the argument."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(argument)
    return jax.tree.unflatten(
        jax.tree.structure(shapes), [each <= 1 for each in _degrees(program.jaxpr, [1])]
    )


def _degrees(program: Any, given: list[float]) -> list[float]:
    """Each result's degree as a polynomial, from those of the arguments. Infinite if it may be none."""
    known = dict(zip(map(id, program.invars), given, strict=True))
    for step in program.eqns:
        name, own = step.primitive.name, [known.get(id(value), 0) for value in step.invars]
        if name == "jit":
            found = _degrees(step.params["jaxpr"].jaxpr, own)
        elif name == "mul":
            found = [sum(own)]
        elif name in _KEEP_DEGREE or (name == "div" and not own[1]) or (name == "select_n" and not own[0]):
            found = [max(own)]
        elif name == "convert_element_type" and step.params["new_dtype"].kind == "f":
            found = own
        else:
            found = [math.inf if any(own) else 0] * len(step.outvars)
        known |= zip(map(id, step.outvars), found, strict=True)
    return [known.get(id(value), 0) for value in program.outvars]
