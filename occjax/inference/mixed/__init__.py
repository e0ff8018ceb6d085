"""Integrate over the effects of random terms.

`layout` arranges the effects, `joint` is the log joint in them, `mode` finds its top, and `integral` is
Laplace's approximation or quadrature around that. `marginal` hands the result to Newton's method.
"""
