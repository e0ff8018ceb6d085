"""Show the API reference that a function which is assigned in a class, as `Fit.predict` is, is a method."""

import inspect

import griffe


class AssignedMethods(griffe.Extension):
    def on_class_members(self, *, node, cls, agent, **_):
        for name, member in list(cls.members.items()):
            value = vars(node.obj).get(name)
            if member.is_alias and not name.startswith("_"):
                if isinstance(value, property):
                    own = griffe.Attribute(name, labels={"property"})
                elif inspect.isfunction(value):
                    own = griffe.Function(name, parameters=griffe.Parameters(*_parameters(value)))
                else:
                    continue
                own.docstring = griffe.Docstring(
                    inspect.getdoc(value) or "",
                    parser=agent.docstring_parser,
                    parser_options=agent.docstring_options,
                )
                cls.set_member(name, own)
                own.docstring.parent = own
                cls.imports.pop(name, None)


def _parameters(function):
    """All but the first, which is the object itself."""
    for each in list(inspect.signature(function).parameters.values())[1:]:
        default = None if each.default is each.empty else repr(each.default)
        yield griffe.Parameter(each.name, kind=griffe.ParameterKind[each.kind.name.lower()], default=default)
