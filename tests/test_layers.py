import ast
import re
from pathlib import Path

import pytest

import rsiu

LAYERS = [
    ["kernels", "storage", "checks", "text", "display"],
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
    "selections": "procedures",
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
