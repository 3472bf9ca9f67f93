"""Rules of the layout that import-linter, which sees only the packages, cannot hold."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize(
    ("folder", "others"),
    [("tests", "benchmarks"), ("benchmarks", "tests"), ("testbed", "tests|benchmarks")],
)
def test_tests_and_benchmarks_share_only_the_testbed(folder, others):
    imports = re.compile(rf"^\s*(from|import) ({others})\b", re.MULTILINE)
    assert not [p for p in (ROOT / folder).rglob("*.py") if imports.search(p.read_text("utf-8"))]


def test_no_class_name_has_two_meanings():
    names = Counter(
        node.name
        for path in ROOT.glob("*/synshift*/**/*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
