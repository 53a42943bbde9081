"""What import-linter's layers leave open: cycles between files, and classes of one name."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

import grimp

from tests.support.manual import CHECKOUT


def test_no_files_import_each_other_even_by_way_of_others():
    graph = grimp.build_graph("workbench", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 500


def test_each_class_has_a_name_of_its_own():
    trees = (ast.parse(path.read_bytes()) for path in (CHECKOUT / "workbench").rglob("*.py"))
    classes = (node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    counts = Counter(each.name.lstrip("_") for each in classes)
    # Plugins know these two as api.Table and api.gui.Table.
    assert {name: count for name, count in counts.items() if count > 1} == {"Table": 2}
