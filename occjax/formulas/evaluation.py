"""Compute one covariate or call of a formula on a table, as R would."""

import ast
import inspect
import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from occjax.errors import listed
from occjax.formulas import conditions
from occjax.formulas.factors import Contrast
from occjax.formulas.functions import FUNCTIONS
from occjax.formulas.values import Basis, Factor, Memory, YesNo, as_factor, is_text, numbers

_ARITHMETIC: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_RELATIONS: dict[type, Any] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


@dataclass(frozen=True)
class Scope:
    """The covariates by their aliases, and each call's memory by its code."""

    covariates: Mapping[str, Any]
    rows: int
    memories: dict[str, Memory]

    def evaluate(self, code: str) -> Any:
        """Numbers, a YesNo, a Factor or a Basis, with an entry for each row."""
        value = self._value(ast.parse(code, mode="eval").body)
        if isinstance(value, Basis):
            return value
        if isinstance(value, YesNo):
            return replace(value, values=self._for_each_row(value.values))
        if is_text(value):
            return replace(value := as_factor(value), codes=self._for_each_row(value.codes))
        return Basis(value, first=0) if np.ndim(value) == 2 else self._for_each_row(numbers(value))

    def _for_each_row(self, values: np.ndarray) -> np.ndarray:
        if values.size not in (1, self.rows):
            raise ValueError(f"a term has {values.size} values for {self.rows} rows")
        return np.broadcast_to(values, self.rows)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name("pi"):
                return np.pi
            case ast.Name(name) if name in self.covariates:
                return self.covariates[name]
            case ast.List(items) | ast.Tuple(items):
                return np.array([self._value(item) for item in items])
            case ast.Dict():  # contrasts of one's own
                return ast.literal_eval(node)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return numbers(self._value(operand)) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](numbers(self._value(left)), numbers(self._value(right)))
            case ast.Compare(left, [op], [right]):
                return conditions.compare(_RELATIONS[type(op)], self._value(left), self._value(right))
            case ast.Attribute(ast.Name("contr"), name):
                from formulaic.transforms import TRANSFORMS

                return Contrast(getattr(TRANSFORMS["contr"], name))
            case ast.Call():
                return self._call(node)
        raise ValueError(f"{ast.unparse(node)} is not an expression that formulas offer")

    def _call(self, node: ast.Call) -> Any:
        name = ast.unparse(node.func)
        values = [self._value(argument) for argument in node.args]
        options = {str(keyword.arg): self._value(keyword.value) for keyword in node.keywords}
        if name.startswith("np."):
            return _numpy(name, values, options)
        if name.startswith("contr."):
            return Contrast(self._value(node.func).coding(*values, **options))
        if name not in FUNCTIONS:
            raise ValueError(f"{name} is not a function")
        signature = inspect.signature(FUNCTIONS[name])
        if "memory" in signature.parameters:
            values.insert(0, self.memories.setdefault(ast.unparse(node), {}))
        try:
            signature.bind(*values, **options)
        except TypeError as error:
            known = (each.replace("_", ".") for each in signature.parameters if each != "memory")
            raise ValueError(f"{name}() takes {listed(known)} ({str(error).replace('_', '.')})") from None
        return FUNCTIONS[name](*values, **options)


def _numpy(name: str, values: list[Any], options: dict[str, Any]) -> Any:
    function: Any = reduce(getattr, name.split(".")[1:], np)
    if len(values) > getattr(function, "nin", len(values)) or "out" in options:
        raise ValueError(f"{name}() would write over its last argument; use R's function, such as pmax")
    return function(*map(_plain, values), **{key: _plain(value) for key, value in options.items()})


def _plain(value: Any) -> Any:
    if isinstance(value, Factor):
        if (value.codes < 0).any():
            raise ValueError("it gives NumPy a factor that has no level in some rows")
        return np.array(value.levels)[value.codes]
    if isinstance(value, YesNo):
        return value.values
    return value.matrix if isinstance(value, Basis) else value
