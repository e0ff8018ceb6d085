"""The JAX settings under which occjax computes, whatever the caller's are."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import jax


@contextmanager
def own_settings() -> Iterator[None]:
    """Float64 and JAX's defaults, for this thread alone and until the block ends.

    Every thread and worker of a batch enters this, so all of them draw the same random numbers.
    """
    with ExitStack() as stack:
        for setting in (
            jax.enable_x64(True),
            jax.threefry_partitionable(True),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.transfer_guard("allow"),
            jax.disable_jit(False),
            jax.debug_nans(False),  # a search passes through NaN and ±inf on purpose
            jax.debug_infs(False),
        ):
            stack.enter_context(setting)
        if not jax.sharding.get_abstract_mesh().empty:
            with suppress(ValueError):  # under the caller's own `jit`, the mesh is theirs to keep
                stack.enter_context(jax.set_mesh(None))
        yield
