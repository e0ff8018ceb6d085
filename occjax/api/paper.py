"""Compute everything that the paper reports, beside what it prints."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from occjax.analysis.sensitivity import sensitivity
from occjax.api.exact_study import exact_study
from occjax.api.fit import fit
from occjax.api.run_study import run_study
from occjax.errors import OccjaxWarning
from occjax.studies import printed
from occjax.summaries import Block, Summarised


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Summarised):
    """The result of `reproduce`. In each table, `misprint` numbers an entry of `misprints`, or is 0.

    Attributes:
        examples: The frog and sensitivity examples, printed and computed.
        tables: Each figure of Tables 1 to 3: printed, simulated and exact.
        misprints: Where the paper's print is wrong or unclear.
        replicates: The surveys simulated for each scenario.
    """

    examples: pd.DataFrame
    tables: pd.DataFrame
    misprints: tuple[str, ...]
    replicates: int

    def _blocks(self) -> Sequence[Block]:
        def marked(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
            marks = [f"misprint [{number}]" if number else "" for number in rows["misprint"]]
            return rows[columns].assign(printed=rows["printed"].map("{:.3f}".format), **{"": marks})

        blocks: list[Block] = [
            "Karavarsamis & Huggins, Two-stage approaches to the analysis of occupancy data I",
            "",
        ]
        titles = {
            "frog": "Growling Grass Frog: 27 sites, 4 visits [2]",
            "sensitivity": "Sensitivity: 77 sites, 3 visits",
        }
        for example, rows in self.examples.groupby("example"):
            blocks += [titles[example], marked(rows, ["method", "quantity", "printed", "computed"])]
        for (table, sites, visits, psi, p), rows in self.tables.groupby(
            ["table", "sites", "visits", "psi", "p"], sort=False
        ):
            mark = " [5]" if (table, visits) == (2, 5) else ""
            title = f"Table {table}: {sites} sites, {visits} visits{mark}, psi = {psi}, p = {p}"
            blocks += [
                f"{title}; {rows['kept'].iloc[0]:.1%} of surveys are interior",
                marked(rows, ["method", "parameter", "figure", "printed", "simulated", "exact"]),
            ]
        return [
            *blocks,
            "The paper simulated 1,000 surveys for each scenario; the column 'simulated' has "
            f"{self.replicates:,}.",
            *(f"[{number}] {text}" for number, text in enumerate(self.misprints, 1)),
        ]


def reproduce(*, replicates: int = 100_000, seed: int = 1) -> Reproduction:
    """Compute the paper's two examples and three tables. The tables are both simulated and exact."""
    columns = ["example", "method", "quantity", "printed", "computed", "misprint"]
    examples = pd.DataFrame([*_frog(), *_sensitivity()], columns=columns)
    return Reproduction(examples, pd.DataFrame(_tables(replicates, seed)), printed.MISPRINTS, replicates)


def _frog() -> Iterator[tuple]:
    for (method, parameter), (estimate, se) in printed.FROG_FIGURES.items():
        row = fit(printed.FROG, method=method).probabilities.loc[parameter]
        yield (
            "frog",
            method,
            parameter,
            estimate,
            row["estimate"],
            int(parameter == "p" and method != "partial"),
        )
        yield "frog", method, f"se of {parameter}", se, row["se"], 0


def _sensitivity() -> Iterator[tuple]:
    trout, p = printed.TROUT, 0.54
    found = fit(trout, method="partial").probabilities["estimate"]
    as_printed = found["eta"] * trout.visits * (1 - p) ** (trout.visits - 1) / (1 - (1 - p) ** trout.visits)
    rows = [
        ("p", p, found["p"], 0),
        ("least psi, at p = 1", 0.415, found["eta"], 0),
        ("psi exceeds 1 below p of about", 0.15, 1 - (1 - found["eta"]) ** (1 / trout.visits), 0),
        ("formula for d psi / d p, at 0.54", as_printed, sensitivity(trout, p)["derivative"][0], 3),
    ]
    return (("sensitivity", "partial", *row) for row in rows)


def _tables(replicates: int, seed: int) -> Iterator[dict[str, Any]]:
    for (table, scenario), figures in printed.TABLES.items():
        methods = list(dict.fromkeys(method for method, _ in figures))
        with warnings.catch_warnings():  # boundary estimates are expected, and their share is shown
            warnings.simplefilter("ignore", OccjaxWarning)
            studies = (
                run_study(scenario, replicates=replicates, methods=methods, seed=seed),
                exact_study(scenario, methods=methods),
            )
        simulated, exact = (study.summary("interior").set_index(["method", "parameter"]) for study in studies)
        for row, values in figures.items():
            for figure, value in zip(printed.FIGURES, values, strict=False):
                yield {
                    "table": table,
                    **{name: exact.loc[row, name] for name in ("sites", "visits", "psi", "p", "kept")},
                    **dict(zip(("method", "parameter"), row, strict=True)),
                    "figure": figure,
                    "printed": value,
                    "simulated": simulated.loc[row, figure],
                    "exact": exact.loc[row, figure],
                    "misprint": 4 if figure == "efficiency" and value > 1 else 0,
                }
