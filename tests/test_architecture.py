import ast
from graphlib import TopologicalSorter

from tests.helpers import ROOT

LAYERS = [
    "support",
    "compat",
    "samplers",
    "photometry",
    "data",
    "io",
    "models",
    "results",
    "fitting",
    "analysis",
    "plots",
    "paper",
    "cli",
]


def imported_names(node):
    """Yield what a module imports when it runs, inside functions too."""
    if isinstance(node, ast.ImportFrom):
        assert not node.level, "relative import"
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported_names(child)


def imports_within_the_package():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in (ROOT / "pymc_hapke").rglob("*.py")
        if not path.stem.startswith("__")
    }
    return {
        module: {
            name if name in paths else name.rpartition(".")[0]
            for name in imported_names(ast.parse(path.read_text("utf-8")))
            if name.split(".")[0] == "pymc_hapke"
        }
        for module, path in paths.items()
    }


def layer(module):
    assert "." in module, "imports the whole package"
    return module.split(".")[1]


def test_imports_point_one_way():
    for module, imported in imports_within_the_package().items():
        for other in imported:
            assert LAYERS.index(layer(other)) <= LAYERS.index(layer(module)), (module, other)


def test_samplers_know_no_photometry():
    for module, imported in imports_within_the_package().items():
        if layer(module) == "samplers":
            assert set(map(layer, imported)) <= {"support", "compat", "samplers"}, module


def test_no_modules_import_each_other():
    TopologicalSorter(imports_within_the_package()).prepare()
