"""A search for a class's name must find one class."""

import ast
from collections import defaultdict

from streamdither.files import PACKAGE


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for file in sorted(PACKAGE.rglob("*.py")):
        for statement in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(statement, ast.ClassDef):
                homes[statement.name.lstrip("_")].append(str(file.relative_to(PACKAGE)))
    assert homes["Graph"]
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}
