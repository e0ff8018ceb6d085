"""The commands that take a survey file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

import occjax
from occjax.cli.models import Maximum, ModelName, Prior, model_from
from occjax.cli.options import (
    FILE_HELP,
    Json,
    Links,
    Seed,
    files_read,
    in_option_words,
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
    context: Context,
    file: File,
    psi: Annotated[str | None, Option(help="The formula for occupancy, such as '~ elev + forest'.")] = None,
    p: Annotated[str | None, Option(help="The formula for detection, such as '~ wind + C(visit)'.")] = None,
    method: Annotated[str, Option(help="full, conditional or partial.")] = "full",
    model: ModelName = "occupancy",
    links: Links = None,
    start: Annotated[list[str] | None, Option(help="A start value, such as psi:elev=0.1.")] = None,
    ridge: Annotated[float, Option(help="A penalty on the standardised slopes.")] = 0.0,
    prior: Prior = None,
    maximum: Maximum = "finite",
    solver: Annotated[str, Option(help="newton or lbfgs.")] = "newton",
    profile: Annotated[bool, Option("--profile", help="Add profile-likelihood intervals.")] = False,
    goodness_of_fit: Annotated[
        int | None, Option(metavar="REPLICATES", help="Add the goodness-of-fit test.")
    ] = None,
    seed: Seed = None,
    output: Annotated[Path | None, Option(help="Write each site's estimates to this CSV file.")] = None,
    json: Json = False,
    **reading: Any,
) -> None:
    """Fit a model to a survey file."""
    require_writable(output, inputs=files_read(file, reading))
    starts = {name: number("start", text) for name, text in pairs("start", start, "psi:elev=0.1")}
    family, texts = model_from(context, model, psi=psi, p=p)
    result = occjax.fit(
        read(file, reading),
        model=family,
        method=method,
        links=links_from(links),
        start=starts or None,
        ridge=ridge,
        prior=prior,
        maximum=maximum,
        solver=solver,
        **{name: each[-1] for name, each in texts.items()},
    )
    blocks, fields = [*result._tables(), *map(in_option_words, result._remarks)], _fields(result)
    for name, table in _further_tables(result).items():
        blocks.append(table.rename_axis(columns=name.replace("_", " ").capitalize()))
        fields[name] = table.reset_index()
    if profile:
        intervals = result.profile_intervals()
        blocks.append(intervals.rename_axis(columns="Profile intervals"))
        fields["profile_intervals"] = intervals.reset_index(names="name")
    if goodness_of_fit is not None:
        check = occjax.goodness_of_fit(result, replicates=goodness_of_fit, seed=seed)
        blocks += check._blocks()
        fields["goodness_of_fit"] = {
            name: getattr(check, name) for name in ("statistic", "p_value", "c_hat", "failed", "seed")
        } | {"by_season": check.by_season.reset_index()}
    show_json(**fields) if json else show(*blocks)
    if output:
        occjax.write_csv(_by_site(result), output)
    if result.status == "failed":
        raise Exit(1)


@with_reading_options
def select(
    context: Context,
    file: File,
    psi: Annotated[
        list[str] | None, Option(help="Candidate terms for occupancy, such as elev,forest.")
    ] = None,
    p: Annotated[list[str] | None, Option(help="Candidate terms for detection.")] = None,
    always: Annotated[list[str] | None, Option(help="A term for every model, such as psi=elev.")] = None,
    strategy: Annotated[str | None, Option(help="two-stage, exhaustive or one-at-a-time.")] = None,
    criterion: Annotated[str, Option(help="aic, aicc, bic, qaic or qaicc.")] = "aic",
    c_hat: Annotated[float | None, Option(help="The overdispersion, for qaic and qaicc.")] = None,
    model: ModelName = "occupancy",
    links: Links = None,
    maximum: Maximum = "finite",
    output: Annotated[Path | None, Option(help="Write the whole table to this CSV file.")] = None,
    json: Json = False,
    **reading: Any,
) -> None:
    """Rank the models that can be built from candidate terms."""
    require_writable(output, inputs=files_read(file, reading))
    forced: dict[str, list[str]] = {}
    for name, term in pairs("always", always, "psi=elev"):
        forced.setdefault(name, []).append(term)
    family, texts = model_from(context, model, psi=psi, p=p)
    selection = occjax.select(
        read(file, reading),
        strategy=strategy,
        criterion=criterion,
        c_hat=c_hat,
        always=forced,
        maximum=maximum,
        model=family,
        links=links_from(links),
        **{name: items(terms) for name, terms in texts.items()},
    )
    if json:
        importance, best = selection.importance.to_dict(), _fields(selection.best)
        show_json(table=selection.table, importance=importance, best=best, notes=selection.notes)
    else:
        show(*selection._blocks(), "", *selection.best._tables())
    if output:
        occjax.write_csv(selection.table, output)


def _further_tables(fit: "Fit") -> dict[str, Any]:
    """What the model has to say beyond its summary."""
    states, tables = fit._spec.model._states, {}
    if states and fit.status in ("converged", "boundary"):
        if states.transition:
            tables["dynamics"] = fit.dynamics()
        if states.unbounded:
            tables["total_abundance"] = fit.total_abundance()
    return tables


def _by_site(fit: "Fit") -> Any:
    """The first parameter and the states given the histories. With seasons, the states in each of them."""
    model, table = fit._spec.model, fit.predict(next(iter(fit.formulas)))
    if model._states and model._states.transition:
        return fit.site_states()
    if model.occupied:
        table = table.assign(occupied=fit.site_occupancy())
    if model._states and model.values:
        given = (
            fit.site_abundance().add_prefix("abundance_") if model._states.unbounded else fit.site_states()
        )
        table = table.join(given.drop(columns="occupied", errors="ignore"))
    return table


def _fields(fit: "Fit") -> dict[str, Any]:
    names = ("status", "method", "formulas", "sites", "visits_made", "loglik", "aic", "aicc", "bic", "notes")
    seasonal = (
        {"occupancy_by_season": fit.occupancy_by_season().reset_index()}
        if fit._spec.design.survey.seasons > 1
        else {}
    )
    return (
        {name: getattr(fit, name) for name in names}
        | seasonal
        | {
            "probabilities": fit.probabilities.to_dict("index"),
            "coefficients": fit.coefficients.reset_index(names="name"),
        }
    )
