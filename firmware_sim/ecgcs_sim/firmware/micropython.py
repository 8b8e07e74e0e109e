"""The Python encoder as a board gets it: with its constants written out.

MicroPython looks each named constant up at run time, which is a good part of the encoder's work.
"""

import ast
from functools import cache
from importlib import import_module
from types import ModuleType

from .sources import PYTHON_SOURCES

_HEADING = "# Made from ecgcs_encoder, whose sources have the comments. MIT licence.\n"


class _Inliner(ast.NodeTransformer):
    def __init__(self, module: ModuleType) -> None:
        self._names = vars(module)

    def _constant(self, node: ast.Name | ast.Attribute, name: str, value: object) -> ast.AST:
        # Larger numbers would be allocated anew each time.
        is_small = type(value) is int and abs(value) < 1 << 30
        if name.isupper() and isinstance(node.ctx, ast.Load) and is_small:
            return ast.parse(repr(value), mode="eval").body
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._constant(node, node.id, self._names.get(node.id))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        owner = self._names.get(node.value.id) if isinstance(node.value, ast.Name) else None
        if isinstance(owner, ModuleType):
            return self._constant(node, node.attr, getattr(owner, node.attr, None))
        return self.generic_visit(node)


@cache
def python_files() -> dict[str, bytes]:
    """Return the package's files, by their paths."""
    files = {}
    for path in sorted(PYTHON_SOURCES.glob("*.py")):
        module = import_module(f"ecgcs_encoder.{path.stem}".removesuffix(".__init__"))
        tree = _Inliner(module).visit(ast.parse(path.read_text(encoding="utf-8")))
        files[f"ecgcs_encoder/{path.name}"] = f"{_HEADING}{ast.unparse(tree)}\n".encode()
    return files
