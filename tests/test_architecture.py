import ast
import re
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
    "inference",
    "plots",
    "kinds",
    "analysis",
    "paper",
    "cli",
]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "pymc_hapke").rglob("*.py")
    if not path.stem.startswith("__")
}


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
    return {
        module: {
            name if name in SOURCES else name.rpartition(".")[0]
            for name in imported_names(tree)
            if name.split(".")[0] == "pymc_hapke"
        }
        for module, tree in SOURCES.items()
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


def test_no_folders_import_each_other():
    def folder(module):
        return module.rpartition(".")[0] if module.count(".") > 1 else module

    needs = {}
    for module, imported in imports_within_the_package().items():
        needs.setdefault(folder(module), set()).update(
            set(map(folder, imported)) - {folder(module)}
        )
    TopologicalSorter(needs).prepare()


def modules_with(is_question, outside):
    return sorted(
        module
        for module, tree in SOURCES.items()
        if not module.startswith(tuple(f"pymc_hapke.{place}" for place in outside))
        and any(map(is_question, ast.walk(tree)))
    )


def is_type_test(node, names):
    is_call = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
    return is_call and re.search(names, ast.unparse(node.args[1]))


def test_only_posterior_of_asks_for_the_kind():
    def asks(node):
        is_asked = isinstance(node, ast.Attribute) and node.attr == "recognises"
        return is_asked or is_type_test(node, r"Posterior|Summary|ClassFit")

    assert modules_with(asks, outside=[]) == ["pymc_hapke.kinds.registry"]


def test_only_the_errors_ask_which_terms_there_are():
    def asks(node):
        terms = ("infers_noise", "nu", "gain", "misfit", "terms")
        is_term = isinstance(node, ast.Attribute) and node.attr in terms
        of_errors = is_term and ast.unparse(node.value).endswith("errors")
        return of_errors or is_type_test(node, r"ErrorTerm|InferredNoise|Robust|Gain|Misfit\b")

    # The command line reads the options.
    assert modules_with(asks, outside=["models.errors", "cli"]) == []
    assert "pymc_hapke.models.errors.shared" in modules_with(asks, outside=[])


def test_no_text_or_list_is_multiplied_by_a_boolean():
    def is_boolean(node):
        is_not = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
        is_named = re.match(r"bool\(|(.*\.)?(is|has)_", ast.unparse(node))
        return is_not or is_named or isinstance(node, ast.Compare | ast.BoolOp)

    def multiplies(node):
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)):
            return False
        is_text = isinstance(node.left, ast.Constant) and isinstance(node.left.value, str)
        return (is_text or isinstance(node.left, ast.JoinedStr | ast.List)) and is_boolean(
            node.right
        )

    assert modules_with(multiplies, outside=[]) == []
