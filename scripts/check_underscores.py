"""Check that whatever has an underscore is imported only within its own folder, subfolders included."""

import ast
import sys
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path


def trespasses(package: Path) -> Iterator[str]:
    for path in sorted(package.rglob("*.py")):
        folder = path.relative_to(package.parent).parts[:-1]
        for line, name in _imports(path, ".".join(folder)):
            parts = tuple(name.split("."))
            for place, part in enumerate(parts):
                if parts[0] == package.name and part.startswith("_") and not part.startswith("__"):
                    # A name in a module belongs to that module's folder.
                    owner = place if package.parent.joinpath(*parts[:place]).is_dir() else place - 1
                    if folder[:owner] != parts[:owner]:
                        yield f"{path}:{line}: {part} is private to {'/'.join(parts[:owner])}/"


def _imports(path: Path, package: str) -> Iterator[tuple[int, str]]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)


if __name__ == "__main__":
    sys.exit("\n".join(trespasses(Path(sys.argv[1]))) or None)
