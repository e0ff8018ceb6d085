"""Parameters that come in groups, such as p[wren] and p[tit], and are given a formula or link together."""

from collections.abc import Iterable, Mapping
from typing import Any

from occjax.errors import InputError, unknown


def group_of(parameter: str) -> str:
    """'p' for 'p[wren]', and for 'p'."""
    return parameter.partition("[")[0]


def member_of(parameter: str) -> str:
    """'wren' for 'p[wren]'."""
    return parameter.partition("[")[2].removesuffix("]")


def by_parameter(parameters: Iterable[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """What was given for a group, as one value or as a dict by member, for each of its parameters.

    What is given for a parameter by its full name comes first. Names that are no group are left as they are.
    """
    groups: dict[str, dict[str, str]] = {}
    for name in (names := list(parameters)):
        if name.endswith("]") and group_of(name) not in names:
            groups.setdefault(group_of(name), {})[member_of(name)] = name
    shared: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for name, value in given.items():
        members = groups.get(group_of(str(name)))
        if members is None or name in names:
            own[name] = value
        elif name not in groups:
            own[_member(members, group_of(name), member_of(name))] = value
        elif not isinstance(value, Mapping):
            shared |= dict.fromkeys(members.values(), value)
        elif any(each is None for each in value.values()):
            raise InputError(
                f'None in {name} is unclear. Write "~ 0" to leave one out, or "~ 1" for a constant.'
            )
        else:
            shared |= {_member(members, name, label): each for label, each in value.items()}
    return shared | own


def _member(members: Mapping[str, str], group: str, label: Any) -> str:
    """A pair may be written in either order, as 'tit:wren' or ('tit', 'wren')."""
    parts = sorted(
        str(part).strip() for part in (label if isinstance(label, tuple) else str(label).split(":"))
    )
    for known, name in members.items():
        if sorted(known.split(":")) == parts:
            return name
    raise unknown(f"member of {group}:", label, members)
