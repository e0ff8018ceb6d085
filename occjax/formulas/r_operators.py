"""Give the operators inside a formula's calls the meaning that they have in R.

R's `&`, `|` and `!` bind like Python's `and`, `or` and `not`, so the text is parsed with those, and they
are then turned into functions of columns.
"""

import ast

SPELLING = {
    "^": "**",
    "%%": "%",
    "%in%": "@",
    "&": " and ",
    "&&": " and ",
    "|": " or ",
    "||": " or ",
    "!": " not ",
}

_KEEP_LOGICAL = ("C", "factor", "relevel", "ifelse")


def as_in_r(call: str) -> str:
    """A call, in Python's spelling, that computes what R would."""
    try:
        tree = ast.parse(call, mode="eval")
    except SyntaxError:
        return call  # evaluation reports it
    before = ast.dump(tree)
    tree = _Operators().visit(_Precedence().visit(tree))
    return call if ast.dump(tree) == before else ast.unparse(tree)


class _Precedence(ast.NodeTransformer):
    """%% and %in% bind tighter than * and /."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        left = node.left
        if (
            isinstance(node.op, ast.Mod | ast.MatMult)
            and isinstance(left, ast.BinOp)
            and isinstance(left.op, ast.Mult | ast.Div)
            and left.col_offset == node.col_offset  # so it is not in brackets
        ):
            node.left, node.op, node.right = left.left, left.op, ast.BinOp(left.right, node.op, node.right)
        return node


class _Operators(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return _call("_all" if isinstance(node.op, ast.And) else "_any", *map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.Not):
            return _call("_not", self.visit(node.operand))
        return ast.UnaryOp(node.op, self._number(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left = node.left
        if isinstance(node.op, ast.MatMult):
            return _call("_among", self.visit(left), self.visit(node.right))
        if isinstance(node.op, ast.Mod):  # as a call, so that no one drops brackets that R needs
            return _call("np.mod", self._number(left), self._number(node.right))
        return ast.BinOp(self._number(left), node.op, self._number(node.right))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = ast.unparse(node.func)
        if name == "I" and len(node.args) == 1 and _is_logical(node.args[0]):
            return _call("_truth", self.visit(node.args[0]))
        convert = self.visit if name in _KEEP_LOGICAL else self._number
        return ast.Call(node.func, [*map(convert, node.args)], [*map(self.visit, node.keywords)])

    def _number(self, node: ast.expr) -> ast.expr:
        """In arithmetic, TRUE and FALSE are 1 and 0. NumPy would add them as truth values."""
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "I" and len(node.args) == 1:
            node = node.args[0]
        return _call("as_numeric", self.visit(node)) if _is_logical(node) else self.visit(node)


def _is_logical(node: ast.expr) -> bool:
    operator = getattr(node, "op", None)
    return isinstance(node, ast.Compare | ast.BoolOp) or isinstance(operator, ast.Not | ast.MatMult)


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name), list(arguments), [])
