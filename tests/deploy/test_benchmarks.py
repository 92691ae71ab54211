"""The benchmarks take too long for the tests, so a rename in the product could break one unseen."""

import ast
import pkgutil
from pathlib import Path

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
OURS = ("foreshock_", "support")


def imported_names(file):
    """Their rivals need not be installed, so the files are read and not run."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith(OURS):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def exists(name):
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return True


def test_all_that_they_import_from_the_project_exists():
    names = {name for file in BENCHMARKS.glob("*.py") for name in imported_names(file)}
    assert names
    assert [name for name in sorted(names) if not exists(name)] == []
