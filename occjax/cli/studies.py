"""The commands that simulate or enumerate surveys."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

import occjax
from occjax.cli.extras import Report, write_report
from occjax.cli.models import ModelName, Prior, Quadrature, model_from
from occjax.cli.options import Json, Seed, files_read, given, items, number, read, with_reading_options
from occjax.cli.output import note, require_writable, show, show_json
from occjax.errors import InputError, listed, one_of

if TYPE_CHECKING:
    from occjax.studies.scenario import Scenario

Values = list[str] | None


@with_reading_options
def study(
    context: Context,
    file: Annotated[Path | None, Argument(help="A survey whose fit is taken as the truth.")] = None,
    sites: Annotated[Values, Option(help="The numbers of sites, with commas.")] = None,
    visits: Annotated[Values, Option(help="The numbers of visits.")] = None,
    psi: Annotated[Values, Option(help="The true occupancies. With a file, the formula.")] = None,
    p: Annotated[Values, Option(help="The true detections. With a file, the formula.")] = None,
    model: ModelName = "occupancy",
    prior: Prior = None,
    quadrature: Quadrature = None,
    maximum: Annotated[
        str | None, Option(help="finite or highest.", show_default="the checkpoint's, or finite")
    ] = None,
    methods: Annotated[
        Values,
        Option(
            "--methods",
            "--method",
            help="Of full, conditional, partial, posterior.",
            show_default="partial,full",
        ),
    ] = None,
    replicates: Annotated[int | None, Option(help="Surveys per scenario.", show_default="1000")] = None,
    seed: Seed = None,
    exact: Annotated[bool, Option("--exact", help="Enumerate the outcomes instead of simulating.")] = False,
    keep: Annotated[str, Option(help="all, or interior to leave out boundary estimates.")] = "all",
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    checkpoint: Annotated[Path | None, Option(help="Keep finished chunks in this folder, to resume.")] = None,
    chunk_size: Annotated[int | None, Option(help="Replicates per chunk.")] = None,
    output: Annotated[Path | None, Option(help="Write the summary to this CSV file.")] = None,
    estimates: Annotated[Path | None, Option(help="Write every estimate to this CSV file.")] = None,
    report: Report = None,
    json: Json = False,
    **reading: Any,
) -> None:
    """Compare the estimators on simulated surveys, for every combination of the values given."""
    require_writable(output, estimates, report, inputs=files_read(file, reading))
    one_of("keep", keep, ("all", "interior"))
    values = {"sites": items(sites), "visits": items(visits), "psi": items(psi), "p": items(p)}
    family, texts = model_from(context, model)
    if file is None and model != "occupancy":
        raise InputError("A study of this model takes its truth from the fit of a survey. Give a file.")
    options = given(prior=prior, maximum=maximum, quadrature=quadrature)
    scenarios = (
        _grid(values, reading)
        if file is None
        else _fitted(file, values | texts, reading, model=family, **options)
    )
    has_groups = any(each._truth and each._truth.spec.design.latent for each in scenarios)
    chosen = items(methods) or (["partial", "full"] if family.two_stages and not has_groups else ["full"])
    simulation = (
        given(replicates=replicates, seed=seed, checkpoint=checkpoint, chunk_size=chunk_size) | options
    )
    if exact and (unused := [*simulation, *given(scheduler=scheduler)]):
        raise InputError(f"--exact simulates nothing. Leave out {_options(unused)}.")
    if exact:
        result = occjax.exact_study(scenarios, methods=chosen)
    else:
        try:
            with _cluster(scheduler) as client:
                result = occjax.run_study(scenarios, methods=chosen, executor=client, **simulation)
        except KeyboardInterrupt:
            note(
                "Stopped. "
                + ("The same command resumes." if checkpoint else "--checkpoint would keep the work.")
            )
            raise
    summary = result.summary(keep)
    if json:
        show_json(replicates=result.replicates, seed=result.seed, left_out=result.left_out, summary=summary)
    else:
        show(*result._tables(summary))
    if output:
        occjax.write_csv(summary, output)
    if estimates:
        occjax.write_csv(result.estimates(), estimates)
    if report:
        write_report(report, result, [], seed, keep=keep)


def plan(
    psi: Annotated[float, Option(help="The occupancy that you expect.")],
    p: Annotated[float, Option(help="The detection that you expect.")],
    se: Annotated[float | None, Option(help="The standard error of psi to reach.")] = None,
    budget: Annotated[float | None, Option(help="Or else the most to spend.")] = None,
    site_cost: Annotated[float, Option(help="The cost of setting up a site.")] = 0.0,
    visit_cost: Annotated[float, Option(help="The cost of one visit.")] = 1.0,
    max_visits: Annotated[int, Option(help="The most visits that a site can get.")] = 50,
    designs: Annotated[int, Option(help="How many designs to report.")] = 5,
    json: Json = False,
) -> None:
    """Find the sites and visits that reach a target SE, or make the most of a budget."""
    costs = {"site_cost": site_cost, "visit_cost": visit_cost}
    table = occjax.plan(psi=psi, p=p, se=se, budget=budget, max_visits=max_visits, designs=designs, **costs)
    if json:
        show_json(designs=table)
    else:
        show(
            f"Designs for psi = {psi:g} and p = {p:g}, best first",
            table.assign(cost=table["cost"].map("{:,.10g}".format)),
            "se is asymptotic. rmse and 95% coverage are what psi's estimate delivers at this size.",
            "boundary and no_estimate are the risks of an estimate of 0 or 1, and of none.",
        )


def reproduce(
    replicates: Annotated[int, Option(help="Surveys to simulate per scenario.")] = 100_000,
    seed: Annotated[int, Option(help="Makes the simulation repeatable.")] = 1,
    json: Json = False,
) -> None:
    """Compute the examples and tables of Karavarsamis & Huggins, beside what the paper prints."""
    result = occjax.reproduce(replicates=replicates, seed=seed)
    show_json(**vars(result)) if json else print(result)


def _grid(values: dict[str, list[str]], reading: dict[str, Any]) -> list["Scenario"]:
    if absent := [name for name, texts in values.items() if not texts]:
        raise InputError(f"Give {_options(absent)}, or a survey file whose fit is the truth.")
    if unused := list(given(**reading)):
        raise InputError(f"There is no file to read. Give one, or leave out {_options(unused)}.")
    return occjax.Scenario.grid(**{name: [number(name, text) for text in values[name]] for name in values})


def _fitted(
    file: Path, values: dict[str, list[str]], reading: dict[str, Any], **options: Any
) -> list["Scenario"]:
    if values["sites"] or any(len(texts) > 1 for texts in values.values()):
        raise InputError(
            "A file gives one scenario. Leave out --sites, and give --psi and --p one formula each."
        )
    single: dict[str, Any] = {name: texts[0] for name, texts in values.items() if texts}
    if "visits" in single:
        reading["visits"] = number("visits", single.pop("visits"))
    return [occjax.Scenario.from_fit(occjax.fit(read(file, reading), **single, **options))]


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. In the occjax folder, run: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Start one with `dask scheduler`, or check the "
            "address."
        ) from None
    if not client.nthreads():
        note(f"Waiting for a worker. Start one with `dask worker {address}`.")
    return client


def _options(names: list[str]) -> str:
    return listed(f"--{name.replace('_', '-')}" for name in names)
