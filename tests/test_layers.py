import ast
import re
from pathlib import Path

import pytest

import rsiu
from rsiu.inputs.families.family import FAMILIES, Distribution
from rsiu.inputs.model import InputModel

LAYERS = [
    ["kernels", "storage", "checks", "equality", "text", "display"],
    ["inputs"],
    ["simulation"],
    ["inference"],
    ["procedures", "classical", "optimize"],
    ["cli", "files", "plots", "examples", "__init__", "__main__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
# Each file of `legacy` stands in the layer that it serves.
SERVES = {
    "__init__": "storage",
    "findings": "inputs",
    "models": "inputs",
    "checkpoints": "simulation",
    "runs": "inference",
    "evidence": "inference",
    "told": "procedures",
    "selections": "procedures",
    "version_2": "inputs",
    "plans": "files",
}
HEIGHT |= {f"legacy.{name}": HEIGHT[part] for name, part in SERVES.items()}
ROOT = Path(rsiu.__file__).parent


def imported(path):
    """The top-level parts of rsiu that a file imports, anywhere in it."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            for alias in node.names:
                parts = [*filter(None, (getattr(node, "module", None) or "").split(".")), *alias.name.split(".")]
                if parts[:2] == ["rsiu", "legacy"]:
                    yield f"legacy.{parts[2]}"
                elif parts[0] == "rsiu":
                    yield parts[1] if len(parts) > 1 and parts[1] in HEIGHT else "__init__"


def part_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts) if parts[0] == "legacy" else parts[0]


@pytest.mark.parametrize("part", sorted(set(map(part_of, ROOT.rglob("*.py")))))
def test_imports_point_down(part):
    files = [path for path in ROOT.rglob("*.py") if part_of(path) == part]
    assert [(path.name, name) for path in files for name in imported(path) if HEIGHT[name] > HEIGHT[part]] == []


def test_no_kernel_calls_across_files():
    for path in (ROOT / "kernels").glob("*.py"):
        sources = {
            node.module for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
        }
        assert {source for source in sources if source.startswith("rsiu")} <= {"rsiu.kernels.base"}, path.name


def test_a_folder_of_procedures_imports_from_no_other():
    folders = [folder for folder in (ROOT / "procedures").iterdir() if (folder / "__init__.py").exists()]
    for folder in [*folders, ROOT / "classical", ROOT / "optimize"]:
        source = "".join(path.read_text("utf-8") for path in folder.glob("*.py"))
        assert [other.name for other in folders if other != folder and f"procedures.{other.name}" in source] == []


def test_no_folder_is_crowded():
    assert max(len(list(path.parent.glob("*.py"))) for path in ROOT.rglob("__init__.py")) <= 16


def nodes_above_inputs():
    for path in ROOT.rglob("*.py"):
        if HEIGHT[part_of(path)] > HEIGHT["inputs"] and not part_of(path).startswith("legacy"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                yield path.relative_to(ROOT).as_posix(), node


def with_subclasses(kind):
    return {kind.__name__}.union(*map(with_subclasses, kind.__subclasses__()))


def names_in(*nodes):
    return {getattr(part, "id", None) or getattr(part, "attr", None) for node in nodes for part in ast.walk(node)}


def classes_tested(node):
    match node:
        case ast.Call(func=ast.Name("isinstance" | "issubclass"), args=[_, kinds]) | ast.MatchClass(cls=kinds):
            return names_in(kinds)
        case ast.Compare(left=ast.Call(func=ast.Name("type")) | ast.Attribute(attr="__class__")):
            return names_in(*node.comparators)
    return set()


def test_the_class_of_an_input_is_seldom_tested_above_inputs():
    kinds = with_subclasses(InputModel) | with_subclasses(Distribution)
    assert {"Fit", "Arrivals", "Scenarios", "Empirical", "Serial"} <= kinds
    tests = [f"{path}: {ast.unparse(node)}" for path, node in nodes_above_inputs() if classes_tested(node) & kinds]
    assert len(tests) <= 10, tests


def test_nothing_above_inputs_branches_on_the_name_of_a_models_family():
    assert [
        f"{path}: {ast.unparse(node)}"
        for path, node in nodes_above_inputs()
        if isinstance(node, ast.Compare)
        and any(isinstance(part, ast.Attribute | ast.Call) for part in [node.left, *node.comparators])
        and any(isinstance(part, ast.Constant) and part.value in FAMILIES for part in ast.walk(node))
    ] == []


def text_searched(node):
    """The operands of a search in a string."""
    match node:
        case ast.Call(func=ast.Attribute(value=ast.Name("re"))):
            return node.args
        case ast.Call(func=ast.Attribute(attr=method)) if re.search("swith|^remove...fix|partition|^r?find", method):
            return [node.func.value, *node.args]
        case ast.Compare(left=ast.Constant(str()) | ast.JoinedStr(), ops=[ast.In() | ast.NotIn()]):
            return [node.left, *node.comparators]
    return []


def reads_a_sentence(node):
    """Whether it searches for words, or searches something that is named as a message."""
    operands = text_searched(node)
    texts = [part.value for one in operands for part in ast.walk(one) if isinstance(part, ast.Constant)]
    named = names_in(*operands) & {"guarantee", "warning", "warnings", "caution", "finding", "advice", "reason", "note"}
    return bool(named) or any(re.search(r"[A-Za-z]{2} ([a-z]{2}|$)", text) for text in texts if isinstance(text, str))


def test_only_the_readers_of_old_files_search_sentences():
    for line in ["x.guarantee.startswith(DOUBT)", "one.startswith('Input ')", "re.match('The data drift', one)"]:
        assert reads_a_sentence(ast.parse(line).body[0].value)
    assert [
        f"{path.name}: {ast.unparse(node)}"
        for path in ROOT.rglob("*.py")
        if path.parent.name not in ("legacy", "files")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if reads_a_sentence(node)
    ] == []


def test_private_fields_are_seldom_read_from_outside():
    reads = [
        f"{path.name}: {ast.unparse(node)}"
        for path in ROOT.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
        and re.fullmatch("_[a-z].*", node.attr)
        and node.attr not in ("_asdict", "_fields", "_make", "_replace")  # a named tuple's public methods
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert len(reads) < 60, reads
