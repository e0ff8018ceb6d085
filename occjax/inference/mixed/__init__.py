"""Random effects and smooths: the marginal likelihood of any model, and its maximum.

Each predictor gains ZΛv, with v standard normal. Only `local` uses JAX, and it sees one site at a time.
"""
