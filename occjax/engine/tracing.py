"""Look at a user's function before it is compiled."""

import hashlib
import re
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from occjax.errors import InputError


def traced(name: str, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> tuple[Any, Any]:
    """The function's program as it is now, and the shape of its result."""
    try:  # through a new lambda, because JAX remembers what it has traced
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
    digest = hashlib.sha256()
    for program in programs:
        digest.update(re.sub(r"0x[0-9a-f]+", "", str(program)).encode())
        for constant in program.consts:
            is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return digest.hexdigest()
