"""From a density to an estimate: the search, two stages, Laplace's approximation and quadrature."""
