"""What fits many times: selection, comparison, the bootstrap and goodness of fit."""
