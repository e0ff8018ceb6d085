"""The model of a command: `--model`, the options of its family, and `--NAME FORMULA` for its parameters."""

import importlib
import inspect
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option
from typer.core import TyperCommand

from occjax.errors import InputError, one_of, unknown

if TYPE_CHECKING:
    from occjax.models.model import Model

ModelName = Annotated[
    str,
    Option(
        help="A family, such as dynamic, n_mixture, co_occurrence, false_positives, distance or "
        "scores, or your own as package.module:name. Each of its parameters and options is a flag, "
        "such as --gamma '~ rain' or --breaks 0,25,50."
    ),
]
Maximum = Annotated[
    str, Option(help="finite, or highest to take a supremum at infinity wherever it is higher.")
]
Quadrature = Annotated[
    int | None, Option(help="Nodes for each random effect; 1 is Laplace. By default, enough where it can be.")
]
Prior = Annotated[float | None, Option(help="The SD of a weak prior, for a small survey. Try 2.5.")]


class ModelCommand(TyperCommand):
    """A command that leaves the flags that it does not know to its model."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        takes_value = {
            flag: not getattr(each, "is_flag", False) for each in self.get_params(ctx) for flag in each.opts
        }
        words = [part for word in args for part in (word.split("=", 1) if word.startswith("--") else [word])]
        name = words[words.index("--model") + 1] if "--model" in words[:-1] else "occupancy"
        own, extra = [], []
        while words and words[0] != "--":
            word = words.pop(0)
            if word in takes_value or not word.startswith("--") or "--help" in args:
                own += [word, *([words.pop(0)] if takes_value.get(word) and words else [])]
            elif _options(_maker(name)).get(word[2:].replace("-", "_")) is False:
                extra.append((word[2:], "true"))
            else:
                extra.append((word[2:], words.pop(0) if words else ""))
        ctx.meta.update(extra=extra, flags=[flag for flag in takes_value if flag.startswith("--")])
        return super().parse_args(ctx, own + words)


def model_from(context: Context, name: str, **explicit: Any) -> tuple["Model", dict[str, list[str]]]:
    """The model, and the text that was given for each of its parameters."""
    from occjax.families.catalogue import FAMILIES
    from occjax.models.arguments import argument_names
    from occjax.models.groups import group_of
    from occjax.models.model import Model

    make, extra = _maker(name), [(_as_name(flag), text) for flag, text in context.meta["extra"]]
    options = _options(make)
    given = {flag: _value(text) for flag, text in extra if flag in options}
    if lacking := [flag for flag in argument_names(make)[0] if flag not in given]:
        raise InputError(f"--model {name} needs --{lacking[0].replace('_', '-')}. Add it, with its value.")
    model = make(**given)
    if not isinstance(model, Model):
        raise InputError(f"{name} is no Model. Name an occjax.Model, or a function that makes one.")
    texts = {
        parameter: [text] if isinstance(text, str) else text for parameter, text in explicit.items() if text
    }
    for flag, text in (pair for pair in extra if pair[0] not in options):
        if group_of(flag) not in map(group_of, model.links):
            others = [other for other, each in FAMILIES.items() if _mentions(each, flag)]
            if others and name not in others:
                raise InputError(f"The {model.name} model lacks --{flag}. Use --model {' or '.join(others)}.")
            known = [
                *(f"--{each}" for each in dict.fromkeys(map(group_of, model.links))),
                *(f"--{each.replace('_', '-')}" for each in options),
            ]
            raise unknown(
                f"option for the {model.name} model:", f"--{flag}", [*known, *context.meta["flags"]]
            )
        texts.setdefault(flag, []).append(text)
    return model, texts


def _mentions(family: Callable[..., Any], flag: str) -> bool:
    """By its docstring, which names the parameters: making every family would be slow."""
    return flag in _options(family) or f"`{flag}`" in (family.__doc__ or "")


def _as_name(flag: str) -> str:
    """A hyphen in brackets belongs to the name of a species."""
    stem, bracket, member = flag.partition("[")
    return stem.replace("-", "_") + bracket + member


def _maker(name: str) -> Callable[..., Any]:
    from occjax.families.catalogue import FAMILIES

    if ":" not in name:
        return FAMILIES[one_of("model", name, FAMILIES)]
    module, attribute = name.split(":", 1)
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"The model {name!r} cannot be loaded: {error}. Write it as package.module:name, for a module "
            "that is installed or in this folder."
        ) from None
    return found if callable(found) else lambda: found


def _options(make: Callable[..., Any]) -> dict[str, Any]:
    return {name: each.default for name, each in inspect.signature(make).parameters.items()}


def _value(text: str) -> Any:
    """A flag, a number, a list of numbers with commas between them, or else the text."""
    try:
        numbers = [int(each) if each.strip().isdecimal() else float(each) for each in text.split(",")]
    except ValueError:
        return True if text == "true" else text
    return numbers if len(numbers) > 1 else numbers[0]
