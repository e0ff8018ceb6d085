"""`Study`: the results of `run_study` or `exact_study`."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from occjax.data.survey import counted
from occjax.engine.status import Status
from occjax.studies.results import Results
from occjax.studies.scenario import Scenario
from occjax.studies.summary import summarise
from occjax.summaries import Block, Summarised

DESIGN = ("sites", "visits", "psi", "p")


@dataclass(frozen=True, eq=False, repr=False)
class StudyTables(Summarised):
    """The numbers of a `Study`."""

    _results: Sequence[Results]
    replicates: int | None = None
    seed: int | None = None
    left_out: float = 0.0

    @property
    def scenarios(self) -> list[Scenario]:
        """The scenarios, in the order that the column `scenario` numbers them."""
        return [results.scenario for results in self._results]

    def summary(self, keep: str = "all") -> pd.DataFrame:
        """One row for each scenario, method and parameter. docs/studies.md defines the columns.

        Args:
            keep: "all" uses every replicate in which all the methods gave an estimate, on the boundary
                or not. "interior" uses those in which all of them converged, as the paper does.
        """
        rows = []
        for number, results in enumerate(self._results):
            scenario = {name: getattr(results.scenario, name) for name in DESIGN}
            rows += [{"scenario": number, **scenario, **row} for row in summarise(results, keep)]
        return pd.DataFrame(rows)

    def estimates(self) -> pd.DataFrame:
        """Every estimate and SE, with a row for each scenario, method and replicate.

        Without covariates a row is a distinct outcome instead, and `weight` is the number of replicates
        that had it or, in an exact study, its probability. A posterior has the ends of its 95% intervals too.
        """
        tables = []
        for number, results in enumerate(self._results):
            for method, draws in results.draws.items():
                status = pd.Categorical.from_codes(draws.status, [status.value for status in Status])
                columns = {
                    "scenario": number,
                    "method": method,
                    **results.labels,
                    "weight": results.weights,
                    "status": status,
                }
                for column, parameter in enumerate(results.parameters):
                    columns |= {
                        parameter.name: draws.values[:, column],
                        f"{parameter.name}_se": draws.se[:, column],
                    }
                    for end, own in zip(
                        ("lower", "upper"), () if draws.ends is None else draws.ends.T, strict=False
                    ):
                        columns[f"{parameter.name}_{end}"] = own[column]
                tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def _blocks(self) -> Sequence[Block]:
        return self._tables(self.summary())

    def _tables(self, summary: pd.DataFrame) -> Sequence[Block]:
        if self.replicates is None:
            blocks: list[Block] = [f"Exact study; probability left out: {self.left_out:.1e}"]
        else:
            blocks = [f"Study of {counted(self.replicates, 'simulated replicate')}, seed {self.seed}"]
        for number, rows in summary.groupby("scenario"):
            each = self.scenarios[number]
            size = f"{counted(each.sites, 'site')}, {counted(each.visits, 'visit')}"
            blocks += [f"Scenario {number}: {size}", rows.loc[:, "method":"efficiency"].drop(columns="mean")]
        return blocks
