"""R formulas, from their text to design arrays. No JAX.

syntax.py splits the text, terms.py expands it, evaluation.py computes each covariate or call, and coding.py
multiplies those into columns. formula.py is the way in.
"""

from occjax.formulas.syntax import FirstRelease

__all__ = ["FirstRelease"]
