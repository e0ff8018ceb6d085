"""The commands that take a survey file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import occjax
from occjax.cli.options import (
    FILE_HELP,
    Json,
    Links,
    ModelName,
    Seed,
    given,
    items,
    links_from,
    number,
    pairs,
    read,
    with_reading_options,
)
from occjax.cli.output import require_writable, show, show_json

if TYPE_CHECKING:
    from occjax.results.fit import Fit

File = Annotated[Path, Argument(help=FILE_HELP)]


@with_reading_options
def fit(
    file: File,
    psi: Annotated[str | None, Option(help="The formula for occupancy, such as '~ elev + forest'.")] = None,
    p: Annotated[str | None, Option(help="The formula for detection, such as '~ wind + C(visit)'.")] = None,
    method: Annotated[str, Option(help="full, conditional or partial.")] = "full",
    model: ModelName = "occupancy",
    lam: Annotated[str | None, Option(help="The formula for abundance, in royle_nichols.")] = None,
    r: Annotated[str | None, Option(help="The formula for one animal's detection, in royle_nichols.")] = None,
    links: Links = None,
    start: Annotated[list[str] | None, Option(help="A start value, such as psi:elev=0.1.")] = None,
    ridge: Annotated[float, Option(help="A penalty on the standardised slopes, for sparse data.")] = 0.0,
    solver: Annotated[str, Option(help="newton or lbfgs.")] = "newton",
    profile: Annotated[bool, Option("--profile", help="Add profile-likelihood intervals.")] = False,
    goodness_of_fit: Annotated[
        int | None, Option(metavar="REPLICATES", help="Add the MacKenzie-Bailey test.")
    ] = None,
    seed: Seed = None,
    output: Annotated[Path | None, Option(help="Write each site's estimates to this CSV file.")] = None,
    json: Json = False,
    **reading: Any,
) -> None:
    """Fit a model to a survey file."""
    require_writable(output, inputs=[file, reading["site_covariates"]])
    starts = {name: number("start", text) for name, text in pairs("start", start, "psi:elev=0.1")}
    result = occjax.fit(
        read(file, reading),
        model=model,
        method=method,
        links=links_from(links),
        start=starts or None,
        ridge=ridge,
        solver=solver,
        **given(psi=psi, p=p, lam=lam, r=r),
    )
    blocks, fields = list(result._tables()), _fields(result)
    if profile:
        intervals = result.profile_intervals()
        blocks.append(intervals.rename_axis(columns="Profile intervals"))
        fields["profile_intervals"] = intervals.reset_index(names="name")
    if goodness_of_fit is not None:
        check = occjax.goodness_of_fit(result, replicates=goodness_of_fit, seed=seed)
        blocks += check._blocks()
        fields["goodness_of_fit"] = {
            name: getattr(check, name) for name in ("statistic", "p_value", "c_hat", "failed", "seed")
        }
    show_json(**fields) if json else show(*blocks)
    if output:
        sites = result.predict(next(iter(result.formulas))).assign(occupied=result.site_occupancy())
        occjax.write_csv(sites, output)
    if result.status == "failed":
        raise Exit(1)


@with_reading_options
def select(
    file: File,
    psi: Annotated[
        list[str] | None, Option(help="Candidate terms for occupancy, such as elev,forest.")
    ] = None,
    p: Annotated[list[str] | None, Option(help="Candidate terms for detection.")] = None,
    always: Annotated[list[str] | None, Option(help="A term for every model, such as psi=elev.")] = None,
    strategy: Annotated[str, Option(help="two-stage or exhaustive.")] = "two-stage",
    criterion: Annotated[str, Option(help="aic, aicc, bic, qaic or qaicc.")] = "aic",
    c_hat: Annotated[float | None, Option(help="The overdispersion, for qaic and qaicc.")] = None,
    model: ModelName = "occupancy",
    lam: Annotated[list[str] | None, Option(help="Candidate terms for abundance, in royle_nichols.")] = None,
    r: Annotated[list[str] | None, Option(help="Candidate terms for detection, in royle_nichols.")] = None,
    links: Links = None,
    output: Annotated[Path | None, Option(help="Write the whole table to this CSV file.")] = None,
    json: Json = False,
    **reading: Any,
) -> None:
    """Rank the models that can be built from candidate terms."""
    require_writable(output, inputs=[file, reading["site_covariates"]])
    forced: dict[str, list[str]] = {}
    for name, term in pairs("always", always, "psi=elev"):
        forced.setdefault(name, []).append(term)
    selection = occjax.select(
        read(file, reading),
        strategy=strategy,
        criterion=criterion,
        c_hat=c_hat,
        always=forced,
        model=model,
        links=links_from(links),
        **{name: items(terms) for name, terms in given(psi=psi, p=p, lam=lam, r=r).items()},
    )
    if json:
        importance, best = selection.importance.to_dict(), _fields(selection.best)
        show_json(table=selection.table, importance=importance, best=best, notes=selection.notes)
    else:
        show(*selection._blocks(), "", *selection.best._tables())
    if output:
        occjax.write_csv(selection.table, output)


def _fields(fit: "Fit") -> dict[str, Any]:
    names = ("status", "method", "formulas", "sites", "visits_made", "loglik", "aic", "aicc", "bic", "notes")
    return {name: getattr(fit, name) for name in names} | {
        "probabilities": fit.probabilities.to_dict("index"),
        "coefficients": fit.coefficients.reset_index(names="name"),
    }
