"""Write docs/api.md from the docstrings: python docs/make_api.py"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import occjax


def reference() -> str:
    parts = ["# API reference", "Made from the docstrings by `python docs/make_api.py`."]
    for module in (occjax, occjax.plots, occjax.models, occjax.engine):
        parts += [f"## {module.__name__}", inspect.cleandoc(module.__doc__ or "")]
        for name in module.__all__:
            parts += _entry(name, getattr(module, name))
    return "\n\n".join(filter(None, parts)) + "\n"


def _entry(name: str, value: Any, depth: int = 3) -> Iterator[str]:
    yield f"{'#' * depth} {name}"
    if callable(value) and (not inspect.isclass(value) or name in ("Counts", "Survey", "Model", "Scenario")):
        yield f"    {name}{_signature(name, value)}"
    yield _markdown(inspect.getdoc(value) or "")
    own = [each for each in getattr(value, "__mro__", ())[::-1] if each.__module__.startswith("occjax")]
    for member, item in {name: item for each in own for name, item in vars(each).items()}.items():
        if not member.startswith("_") and (
            inspect.isfunction(item) or isinstance(item, property | classmethod)
        ):
            yield from _entry(f"{name}.{member}", getattr(value, member), depth + 1)


def _signature(name: str, function: Any) -> str:
    """Without annotations, which the docstrings explain better."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and not (each.name == "fit" and "." in name) and not each.name.startswith("_")
    ]
    return str(inspect.Signature(parameters)).replace("<factory>", "{}")


def _markdown(docstring: str) -> str:
    def section(match: re.Match[str]) -> str:
        body = textwrap.dedent(match[2])
        if match[1] in ("Args", "Attributes"):
            return re.sub(r"^([\w*, ]+?): ", r"- `\1`: ", body.replace("\n    ", " "), flags=re.MULTILINE)
        return f"Returns {body[0].lower()}{body[1:]}" if match[1] == "Returns" else body

    text = re.sub(
        r"^(Args|Attributes|Returns|Examples):\n((?:    .*\n?)+)", section, docstring, flags=re.MULTILINE
    )
    return re.sub(r"^>>> .*(?:\n.+)*", r"```pycon\n\g<0>\n```", text, flags=re.MULTILINE)


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), encoding="utf-8")
