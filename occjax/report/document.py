"""The report: one self-contained HTML page about a fit, a selection or a study."""

import os
import platform
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any

from occjax.analysis.ranking import Ranking
from occjax.data.export import write_atomically
from occjax.data.survey import counted
from occjax.errors import heard
from occjax.provenance import provenance_of
from occjax.quantities.result import Result
from occjax.report.methods import methods_section
from occjax.report.page import Caution, Code, Section, as_page, as_section
from occjax.report.results import outline, warnings_of
from occjax.report.words import fit_call

_PACKAGES = ("occjax", "jax", "jaxlib", "numpy", "scipy", "pandas")


def write(
    result: Any,
    path: str | os.PathLike[str],
    checks: Any = (),
    title: str | None = None,
    *,
    keep: str = "all",
    command: str | None = None,
    worded: Callable[[str], str] = str,
) -> None:
    """The command line gives its `command`, and has the library's messages `worded` in its own terms."""
    checks = list(checks) if isinstance(checks, list | tuple) else [checks]
    with heard(silenced=True) as while_drawing:
        heading, sections = outline(result, checks, keep)
        answer, *body = (as_section(each, worded) for each in sections)
    warnings = _distinct(
        [*(text for each in (result, *checks) for text in warnings_of(each)), *while_drawing]
    )
    if warnings:  # nobody should take the answer without seeing that there are some
        pointer = Caution(f"This result comes with {counted(len(warnings), 'warning')}. See below.")
        answer = answer._replace(body=as_section(Section("", [pointer])).body + answer.body)
    cautions = as_section(Section("Warnings", [*map(Caution, warnings)] or ["There were none."]), worded)
    last = [Section("To repeat this", [Code(command or _python(result, checks)), _versions(result, checks)])]
    if isinstance(result, Result | Ranking):
        last.append(methods_section(result, checks))
    page = as_page(str(title or heading), [answer, cautions, *body, *map(as_section, last)])
    write_atomically(path, page.encode())


def _distinct(texts: Sequence[str]) -> list[str]:
    """A fit's one warning joins several of its notes."""
    texts = list(dict.fromkeys(texts))
    return [text for text in texts if not any(text in other for other in texts if other != text)]


def _python(result: Any, checks: Sequence[Any]) -> str:
    """Each result is named once it is made, and later lines use the name."""
    name, provenance = type(result).__name__.lower(), provenance_of(result)
    code = provenance.code if provenance else fit_call(result) if isinstance(result, Result) else "..."
    lines = ["import occjax", "", f"{name} = {code}"]
    if isinstance(result, Ranking):
        lines.append("fit = selection.best")
    return "\n".join(
        lines + [each.code.replace(code, name) for each in filter(None, map(provenance_of, checks))]
    )


def _versions(result: Any, checks: Sequence[Any]) -> str:
    seeds = dict.fromkeys(vars(each).get("seed") for each in (result, *checks))
    random = ", ".join(str(seed) for seed in seeds if seed is not None)
    packages = ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES)
    return (
        f"{f'Seed: {random}.' if random else 'Nothing here is random, so there is no seed.'} "
        f"Made with {packages} and Python {platform.python_version()}, on {platform.system()}."
    )
