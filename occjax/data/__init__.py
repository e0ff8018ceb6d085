"""Surveys, counts, formulas and file readers. Nothing here imports JAX."""
