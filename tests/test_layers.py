import ast
import sys
from pathlib import Path

ENGINE = Path(__file__).parent.parent / "engine"
ALLOWED = {"numpy", "numba", "llvmlite", "platformdirs", "psutil", "shapely", *sys.stdlib_module_names}


def imports(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield "." * node.level + (node.module or "")


def test_the_engine_imports_neither_the_app_nor_its_libraries():
    """Relative imports are out too: the kernel cache follows absolute ones to tell when it is stale."""
    outside = {name for name in imports(ENGINE) if not name.startswith("nearfar.engine")}

    assert {name.split(".")[0] for name in outside} <= ALLOWED


def test_the_app_uses_only_the_public_names_and_a_few_modules_of_the_engine():
    used = {name for name in imports(ENGINE.parent / "app") if name.startswith("nearfar.engine")}

    assert {name.removeprefix("nearfar.engine") for name in used} == {
        "",
        ".query.same_kind",
        ".runtime.threads",
        ".shards",
    }
