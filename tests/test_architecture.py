"""Imports point only up the list of packages, and no files import each other in a circle."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parent.parent
ORDER = """_version _types _util _files _parameters _progress _line_search exceptions _notes
limits data basis formula families penalties responses solvers fitting selection inference
pointwise diagnostics records inputs storage results models plotting datasets testing
sklearn""".split()  # noqa: SIM905
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "funcreg").rglob("*.py")
}


def imports(module):
    """Return our modules that one imports anywhere, in functions and for type checking too."""
    path, found = FILES[module], set()
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{base}.{alias.name}" for alias in node.names)
            found |= {name if name in FILES else base for name in names}
    return found & FILES.keys()


def test_no_files_import_each_other_in_a_circle():
    graph = {module: imports(module) for module in FILES}
    assert "funcreg.results.penalized" in graph["funcreg.results.path"]
    TopologicalSorter(graph).prepare()  # raises CycleError, which names the files


def test_imports_point_up_the_list_of_packages():
    def rank(module):
        return ORDER.index(module.split(".")[1]) if "." in module else len(ORDER)

    assert [
        (one, other) for one in FILES for other in imports(one) if rank(other) > rank(one)
    ] == []


def test_no_two_classes_share_a_name():
    modules = (ast.parse(path.read_text("utf-8")) for path in FILES.values())
    names = Counter(
        node.name for module in modules for node in module.body if isinstance(node, ast.ClassDef)
    )
    assert "Sample" in names and [name for name, count in names.items() if count > 1] == []


def test_each_package_introduces_all_its_files():
    for index in (ROOT / "funcreg").glob("*/__init__.py"):
        named = set(
            re.findall(r"``(\w+)``", ast.get_docstring(ast.parse(index.read_text("utf-8"))))
        )
        assert {path.stem for path in index.parent.glob("[!_]*.py")} <= named, index


def test_the_manual_leads_through_files_that_exist():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    named = re.findall(r"`(\w+/[\w/]+\.py)`", manual)
    assert "solvers/newton.py" in named
    assert [
        one for one in named if not any((ROOT / top / one).exists() for top in (".", "funcreg"))
    ] == []
