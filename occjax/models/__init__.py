"""Pure log-likelihoods: arrays in, arrays out.

They follow the caller's dtype and work under `jit`, `vmap` and `grad`. For double precision, call
them inside `with jax.enable_x64(True)`.
"""

from occjax.models.homogeneous import conditional_loglik, full_loglik, orthogonal_loglik, partial_loglik

__all__ = ["conditional_loglik", "full_loglik", "orthogonal_loglik", "partial_loglik"]
