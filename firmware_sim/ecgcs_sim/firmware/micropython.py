"""The Python encoder as a board gets it: with its constants written out.

MicroPython looks each named constant up at run time, which is a good part of the encoder's work.
Every name also takes heap, so private constants and imports of constants are then dropped. Public
ones stay defined, because `python -m ecgcs` within the exported folder imports this copy.
"""

import ast
from functools import cache
from importlib import import_module
from types import ModuleType

import ecgcs_encoder

from .sources import PYTHON_SOURCES

_HEADING = "# Made from ecgcs_encoder, whose sources have the comments. MIT licence.\n"


def _is_inlined(name: str, value: object) -> bool:
    # Larger numbers would be allocated anew each time.
    return name.isupper() and type(value) is int and abs(value) < 1 << 30


class _Inliner(ast.NodeTransformer):
    def __init__(self, module: ModuleType) -> None:
        self._names = vars(module)

    def _constant(self, node: ast.Name | ast.Attribute, name: str, value: object) -> ast.AST:
        if isinstance(node.ctx, ast.Load) and _is_inlined(name, value):
            return ast.parse(repr(value), mode="eval").body
        return node

    def _is_written_out(self, name: str) -> bool:
        return _is_inlined(name, self._names.get(name)) and name not in ecgcs_encoder.__all__

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        match node.targets:
            case [ast.Name(id=name)] if name.startswith("_") and self._is_written_out(name):
                return None
        return self.generic_visit(node)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | None:
        node.names = [a for a in node.names if not self._is_written_out(a.asname or a.name)]
        return node if node.names else None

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
