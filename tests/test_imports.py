"""`lint-imports` looks for circles between packages. This looks between single modules."""

import graphlib

import grimp


def test_no_module_imports_itself_by_way_of_others():
    packages = "solvers", "vehicles", "network", "sim", "studies"
    graph = grimp.build_graph(*packages, exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)
