"""The commands that take a survey file."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

import occjax
from occjax.cli.extras import Extras, json_fields, with_extras, write_report
from occjax.cli.models import Maximum, ModelName, Prior, Quadrature, model_from
from occjax.cli.options import (
    FILE_HELP,
    Json,
    Links,
    files_read,
    given,
    in_option_words,
    items,
    links_from,
    number,
    pairs,
    read,
    with_reading_options,
)
from occjax.cli.output import require_writable, show, show_json
from occjax.errors import InputError

if TYPE_CHECKING:
    from occjax.api.fitted import Fit

File = Annotated[Path, Argument(help=FILE_HELP)]


@with_reading_options
@with_extras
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
    quadrature: Quadrature = None,
    unseen: Annotated[
        bool, Option("--unseen", help="Allow for species that were never seen, and estimate how many.")
    ] = False,
    posterior: Annotated[bool, Option("--posterior", help="Sample the posterior.")] = False,
    draws: Annotated[int | None, Option(help="From each chain.", show_default="1000")] = None,
    chains: Annotated[int | None, Option(help="Of the posterior.", show_default="4")] = None,
    prior_of: Annotated[
        list[str] | None, Option(help="A prior by name, with its mean and SD, such as p=0.4,0.05.")
    ] = None,
    each: Annotated[bool, Option("--each", help="Fit each species of a community alone.")] = False,
    profile: Annotated[bool, Option("--profile", help="Add profile-likelihood intervals.")] = False,
    output: Annotated[Path | None, Option(help="Write each site's estimates to this CSV file.")] = None,
    richness: Annotated[
        Path | None, Option(help="Write each site's number of species, from a community, to this CSV file.")
    ] = None,
    known_occupied: Annotated[
        str | None, Option(help="A site covariate that is 1 where a site is known to be occupied.")
    ] = None,
    json: Json = False,
    *,
    extras: Extras,
    **reading: Any,
) -> None:
    """Fit a model to a survey file."""
    from occjax.report.summary import further_tables, without_repeats

    inputs = [*files_read(file, reading), *extras.inputs]
    require_writable(output, richness, extras.report, extras.map, inputs=inputs)
    starts = {name: number("start", text) for name, text in pairs("start", start, "psi:elev=0.1")}
    family, texts = model_from(context, model, psi=psi, p=p)
    family = family if known_occupied is None else occjax.known_occupied(family, known_occupied)
    if each and (profile or richness or unseen or extras != Extras(seed=extras.seed if posterior else None)):
        raise InputError(
            "--each gives a table by species, and no checks, map or report. For those, use --only."
        )
    if richness and (family.species or not (reading["species"] or reading["traits"])):
        raise InputError("--richness needs the community model. Name the column of species with --species.")
    fitter: Any = occjax.fit_many if each else occjax.fit
    options = {
        "method": method,
        "start": starts or None,
        "maximum": maximum,
        "solver": solver,
        "quadrature": quadrature,
    }
    if posterior:
        defaults = inspect.signature(occjax.fit).parameters
        if (
            unused := [name for name, value in options.items() if value != defaults[name].default]
            + ["profile"] * profile
            + ["cross-validate"] * bool(extras.cross_validate)
        ):
            raise InputError(
                f"--{unused[0]} belongs to a fit by maximum likelihood. Leave it out, or --posterior."
            )
        fitter, options = (
            occjax.sample_many if each else occjax.sample,
            given(draws=draws, chains=chains, seed=extras.seed),
        )
    elif draws is not None or chains is not None:
        raise InputError("--draws and --chains belong to a posterior. Add --posterior.")
    result = fitter(
        read(file, reading, many=each or bool(family.species)),
        model=family,
        links=links_from(links),
        ridge=ridge,
        **options,
        **given(prior=_priors(prior, prior_of)),
        **({"unseen": True} if unseen else {}),
        **{name: formulas[-1] for name, formulas in texts.items()},
    )
    if each:
        show_json(species=result.table.reset_index()) if json else show(*result._blocks())
        if output:
            occjax.write_csv(result.table, output)
        return
    blocks = [*result._tables(), *map(in_option_words, result._remarks)]
    fields = _fields(result) if json else {}
    for name, table in further_tables(result).items():
        blocks.append(without_repeats(table))
        fields[name] = table.reset_index()
    tables = [result.profile_intervals()] if profile else []
    if profile:
        tables[0].columns.name = "Profile intervals"
        fields["profile_intervals"] = tables[0].reset_index(names="name")
    if output:
        occjax.write_csv(_by_site(result), output)
    _finish(result, result, extras, fields if json else None, blocks, tables)
    if richness:
        occjax.write_csv(result.richness(), richness)
    if result.status == "failed":
        raise Exit(1)


@with_reading_options
@with_extras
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
    quadrature: Quadrature = None,
    output: Annotated[Path | None, Option(help="Write the whole table to this CSV file.")] = None,
    json: Json = False,
    *,
    extras: Extras,
    **reading: Any,
) -> None:
    """Rank the models that can be built from candidate terms."""
    require_writable(output, extras.report, extras.map, inputs=[*files_read(file, reading), *extras.inputs])
    forced: dict[str, list[str]] = {}
    for name, term in pairs("always", always, "psi=elev"):
        forced.setdefault(name, []).append(term)
    family, texts = model_from(context, model, psi=psi, p=p)
    candidates: dict[str, Any] = {name: items(terms) for name, terms in texts.items()}
    selection = occjax.select(
        read(file, reading, many=bool(family.species)),
        strategy=strategy,
        criterion=criterion,
        c_hat=c_hat,
        always=forced,
        maximum=maximum,
        quadrature=quadrature,
        model=family,
        links=links_from(links),
        **candidates,
    )
    if output:
        occjax.write_csv(selection.table, output)
    best, importance = selection.best, selection.importance.to_dict()
    fields = {
        "table": selection.table,
        "importance": importance,
        "best": _fields(best),
        "notes": selection.notes,
    }
    _finish(selection, best, extras, fields if json else None, [*selection._blocks(), "", *best._tables()])


def _priors(scale: float | None, named: list[str] | None) -> Any:
    priors: dict[str, Any] = {}
    for name, _, text in (each.rpartition("=") for each in named or ()):
        if not name:
            raise InputError("Write --prior-of as NAME=MEAN,SD, such as --prior-of p=0.4,0.05.")
        values = tuple(number("prior-of", each) for each in items([text]))
        priors[name.strip()] = values[0] if len(values) == 1 else values
    return priors | given(default=scale) if priors else scale


def _finish(
    result: Any, fit: "Fit", extras: Extras, fields: dict | None, blocks: list, tables: Sequence[Any] = ()
) -> None:
    """Print the result, as JSON if there are `fields`, with the extras. Text does not wait for them."""
    if fields is None:
        show(*blocks, *tables)
    done = extras.run(result, fit)
    if fields is None:
        for check in done.values():
            print()
            show(*check._blocks())
    else:
        show_json(**fields, **json_fields(done))
    if extras.report:
        write_report(extras.report, result, [*tables, *done.values()], extras.seed)


def _by_site(fit: "Fit") -> Any:
    """The first parameter and the states given the histories. With seasons, the states in each of them."""
    model, table = fit._spec.model, fit.predict(next(iter(fit.formulas)))
    if model._states and model._states.transition:
        return fit.site_states()
    if model.species:
        return fit.site_occupancy().add_prefix("occupied[").add_suffix("]").join(fit.site_states())
    if model.occupied:
        table = table.assign(occupied=fit.site_occupancy())
    if model._states and model.values:
        given = (
            fit.site_abundance().add_prefix("abundance_") if model._states.unbounded else fit.site_states()
        )
        table = table.join(given.drop(columns="occupied", errors="ignore"))
    return table


def _has_richness(fit: "Fit") -> bool:
    from occjax.data.species_index import community_of

    design = fit._spec.design
    if not (fit._spec.model.occupied and fit.status in ("converged", "boundary")):
        return False
    community = community_of(design.survey)
    return bool(community and design.used.reshape(len(community[0]), -1).any(axis=1).all())


def _random_fields(fit: "Fit") -> dict[str, Any]:
    """The tables of any random effects and smooths, with all that their plots draw."""
    from occjax.quantities.random_effects import approximation

    fields: dict[str, Any] = {}
    if fit._spec.design.latent:
        fields["approximation"] = approximation(fit._spec).removeprefix("the ")
        fields |= {
            name: getattr(fit, name).reset_index(names="name")
            for name in ("random_sd", "random_correlations", "random_ranges")
        }
        fields |= {
            name: getattr(fit, name).reset_index() for name in ("random_effects", "group_coefficients")
        }
    if _has_richness(fit):
        fields["richness"] = fit.richness().reset_index()
    if len(smooths := fit.smooths):
        fields["smooths"] = smooths.reset_index(names="name")
        fields["smooth_curves"] = {name: fit.smooth_curve(name).reset_index() for name in smooths.index}
    return fields


def _fields(fit: "Fit") -> dict[str, Any]:
    names = ("status", "method", "formulas", "sites", "visits_made", "loglik", "aic", "aicc", "bic", "notes")
    seasonal = (
        {"occupancy_by_season": fit.occupancy_by_season().reset_index()}
        if (states := fit._spec.model._states) and states.transition
        else {}
    )
    return (
        {name: getattr(fit, name) for name in (*names, "seed") if hasattr(fit, name)}
        | ({"diagnostics": fit.diagnostics.to_dict()} if hasattr(fit, "diagnostics") else {})
        | seasonal
        | _random_fields(fit)
        | {
            "probabilities": fit.probabilities.to_dict("index"),
            "coefficients": fit.coefficients.reset_index(names="name"),
        }
    )
