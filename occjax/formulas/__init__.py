"""R formulas, from their text to design arrays. No JAX."""
