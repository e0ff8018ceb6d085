"""What `fit` and `select` can add to their result: checks, a map and a report."""

import functools
import inspect
import shlex
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import occjax
from occjax.cli.options import Seed, in_option_words, items, number, pairs
from occjax.errors import InputError

_check = functools.partial(Option, rich_help_panel="Checks")
_map = functools.partial(Option, rich_help_panel="Map")

Report = Annotated[Path | None, Option(help="Write a report to this HTML file.")]


@dataclass(frozen=True)
class Extras:
    report: Report = None
    seed: Seed = None
    goodness_of_fit: Annotated[
        int | None, _check(metavar="REPLICATES", help="Add the goodness-of-fit test.")
    ] = None
    residuals: Annotated[bool, _check("--residuals", help="Look for patterns in quantile residuals.")] = False
    cross_validate: Annotated[
        int | None, _check(metavar="FOLDS", help="Add the held-out log-likelihood. Try 10.")
    ] = None
    fold_by: Annotated[str | None, _check(help="A site covariate whose groups stay in one fold.")] = None
    map: Annotated[Path | None, _map(help="Write a map to this GeoTIFF.")] = None
    map_of: Annotated[str | None, _map(help="What to map.", show_default="the first parameter")] = None
    map_groups: Annotated[
        str | None, _map(help="With random effects: known, new or average.", show_default="known")
    ] = None
    layer: Annotated[
        list[str] | None, _map(help="A covariate's GeoTIFF, as elev=elev.tif, or one file with named bands.")
    ] = None
    constant: Annotated[list[str] | None, _map(help="A value for every cell, as date=120.")] = None
    codes: Annotated[
        list[str] | None, _map(help="A layer's levels, as habitat=1:wood,2:heath,9: which leaves out 9.")
    ] = None

    def __post_init__(self) -> None:
        """Refuse what is hopeless before the fit, not after it."""
        if self.fold_by and self.cross_validate is None:
            raise InputError("--fold-by belongs to cross-validation. Add --cross-validate 10.")
        if not self.map and (self.layer or self.constant or self.codes or self.map_of or self.map_groups):
            raise InputError("Name the file for the map, as with --map psi.tif.")
        if self.map:
            from occjax.readers.rasters import opener

            self._mapping()
            with opener() as opened:
                for path in self.inputs:
                    opened(path)

    @property
    def inputs(self) -> list[Path]:
        return [path for _, path in map(_named_file, self.layer or ())]

    def run(self, result: Any, fit: Any) -> dict[str, Any]:
        """The checks and the map by name. Of a selection, `fit` is the best model."""
        from occjax.inference.simulation import seed_or_fresh

        seed, done = seed_or_fresh(getattr(result, "seed", self.seed)), dict[str, Any]()
        if self.goodness_of_fit is not None:
            done["goodness_of_fit"] = occjax.goodness_of_fit(fit, replicates=self.goodness_of_fit, seed=seed)
        if self.residuals:
            done["residuals"] = fit.quantile_residuals(seed=seed)
        if self.cross_validate is not None:
            done["cross_validation"] = occjax.cross_validate(
                result, folds=self.cross_validate, by=self.fold_by, seed=seed
            )
        if self.map:
            parameter = self.map_of or next(iter(fit.formulas))
            done["map"] = result.predict_raster(parameter, path=self.map, **self._mapping())
        return done

    def _mapping(self) -> dict[str, Any]:
        named = [_named_file(text) for text in self.layer or ()]
        layers = dict(named)
        if not layers or len(layers) < len(named) or ("" in layers and len(layers) > 1):
            raise InputError(
                "A map needs one --layer NAME=FILE for each covariate, such as --layer elev=elev.tif, or a "
                "single --layer FILE whose bands have the covariates' names."
            )
        return {
            "covariates": layers.get("", layers),
            "at": {name: _value(text) for name, text in pairs("constant", self.constant, "date=120")},
            "groups": self.map_groups or "known",
            "codes": dict(map(_key, self.codes or ())),
        }


def with_extras(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of `Extras` as options, which it receives together as `extras`."""
    signature, names = inspect.signature(command), [each.name for each in fields(Extras)]
    *own, rest = (each for each in signature.parameters.values() if each.name != "extras")
    added = [each.replace(kind=each.KEYWORD_ONLY) for each in inspect.signature(Extras).parameters.values()]

    @functools.wraps(command)
    def extended(**options: Any) -> None:
        command(extras=Extras(**{name: options.pop(name) for name in names}), **options)

    vars(extended)["__signature__"] = signature.replace(parameters=[*own, *added, rest])
    return extended


def json_fields(done: dict[str, Any]) -> dict[str, Any]:
    wanted = {
        "goodness_of_fit": ("statistic", "p_value", "c_hat", "failed", "seed", "by_season", "across_seasons"),
        "residuals": ("tests", "seed"),
        "cross_validation": ("loglik", "se", "table", "seed"),
        "map": ("path", "parameter", "cells", "outside", "ranges"),
    }
    return {
        name: {each: _with_labels(getattr(check, each)) for each in wanted[name]}
        for name, check in done.items()
    }


def write_report(path: Path, result: Any, checks: Sequence[Any], seed: int | None, **options: Any) -> None:
    """With the command as it was typed, and with the seed if that was left to chance."""
    from occjax.report.document import write

    command, *rest = sys.argv[1:]
    drawn = {vars(each).get("seed") for each in (result, *checks)} - {None, seed}
    words = ["occjax", command, *(word for each in drawn for word in ("--seed", str(each))), *rest]
    write(result, path, checks, command=shlex.join(words), worded=in_option_words, **options)


def _with_labels(value: Any) -> Any:
    if hasattr(value, "columns"):
        return value.reset_index(names=value.index.name or "name", allow_duplicates=True)
    return str(value) if isinstance(value, Path) else value


def _named_file(text: str) -> tuple[str, Path]:
    name, _, file = text.partition("=")
    return (name.strip(), Path(file)) if file and not Path(text).is_file() else ("", Path(text))


def _value(text: str) -> Any:
    try:
        return number("constant", text)
    except InputError:
        return text


def _key(text: str) -> tuple[str, dict[float, str | None]]:
    name, _, rest = text.partition("=")
    entries = [each.partition(":") for each in items([rest])]
    if not entries or not all(colon for _, colon, _ in entries):
        raise InputError(
            "Write --codes as NAME=CODE:LEVEL,CODE:LEVEL, such as --codes habitat=1:wood,2:heath."
        )
    return name.strip(), {number("codes", code): level.strip() or None for code, _, level in entries}
