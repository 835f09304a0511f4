"""Imports point one way, down the list of docs/architecture.rst."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import control_stc as stc

ROOT = Path(stc.__file__).parent
ORDER = (
    "storage evaluation system controllers robustness run search learning problem export "
    "simulation sets plots model fileformat constraints geometry lp progress facade arrays errors "
    "tolerances"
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


def test_no_two_folders_import_each_other_at_any_depth():
    folders = {}
    for name, imported in own_imports().items():
        here = name.rpartition(".")[0]
        # The modules at the top are each a part of their own.
        there = {each.rpartition(".")[0] for each in imported} - {here, "control_stc"}
        folders.setdefault(here, set()).update(there if here != "control_stc" else ())
    assert len([*TopologicalSorter(folders).static_order()]) == len(folders) > 10
