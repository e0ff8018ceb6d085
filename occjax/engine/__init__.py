"""Maximum likelihood for any JAX function. Knows nothing of ecology.

Apart from the batch runner, everything here is pure: it follows the caller's dtype and works
under the caller's own `jit`, `vmap` and `grad`.
"""

from occjax.engine.information import delta_method, observed_information

__all__ = ["delta_method", "observed_information"]
