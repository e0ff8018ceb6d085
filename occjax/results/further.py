"""What a fit has to say beyond its summary."""

import pandas as pd

from occjax.results.fit import Fit


def further_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    """By the name of the method that gives each."""
    states, tables = fit._spec.model._states, {}
    if states and fit.status in ("converged", "boundary"):
        if states.transition:
            tables["dynamics"] = fit.dynamics()
        if states.unbounded:
            tables["total_abundance"] = fit.total_abundance()
    return {
        name: table.rename_axis(columns=name.replace("_", " ").capitalize()) for name, table in tables.items()
    }
