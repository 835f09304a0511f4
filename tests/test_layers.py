"""Imports point one way, down the list of docs/architecture.rst."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import control_stc as stc

ROOT = Path(stc.__file__).parent
ORDER = (
    "storage evaluation system controllers export simulation sets plots model fileformat "
    "constraints magnitudes geometry lp progress facade arrays errors tolerances"
)


def own_imports():
    """Return, for each module, the modules of the package that it imports."""
    files = {
        ".".join(p.relative_to(ROOT.parent).with_suffix("").parts): p for p in ROOT.rglob("*.py")
    }
    graph = {}
    for name, path in files.items():
        graph[name] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = resolve_name(
                    "." * node.level + (node.module or ""), name.rpartition(".")[0]
                )
                graph[name] |= {source, *(f"{source}.{alias.name}" for alias in node.names)} & {
                    *files
                }
    del graph["control_stc.__init__"]
    return graph


def test_each_part_imports_only_from_those_below_it():
    graph = own_imports()
    TopologicalSorter(graph).prepare()  # It raises for a cycle.
    rank = {name: ORDER.split().index(name.split(".")[1]) for name in graph}
    assert [(a, b) for a in graph for b in graph[a] if rank[b] < rank[a]] == []


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for path in ROOT.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_has_more_than_sixteen_files():
    sources = (path for path in ROOT.rglob("*") if path.suffix in (".py", ".c", ".h"))
    sizes = Counter(path.parent for path in sources)
    assert {folder: count for folder, count in sizes.items() if count > 16} == {}
