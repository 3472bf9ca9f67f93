"""The reference in the manual is made from docstrings, so those of public names must be whole.

tests/test_docstrings.py runs their examples.
"""

from functools import cache
from importlib import import_module
from pathlib import Path

import griffe
import pytest

ROOT = Path(__file__).resolve().parents[1]
MODULES = sorted(
    line.removeprefix("::: ")
    for page in (ROOT / "docs" / "reference").glob("*.md")
    for line in page.read_text("utf-8").splitlines()
    if line.startswith("::: ")
)
NAMES = [f"{module}.{name}" for module in MODULES for name in import_module(module).__all__]


@cache
def packages():
    folders = [ROOT / folder for folder in ("core", "client", "simulator")]
    loader = griffe.GriffeLoader(search_paths=folders, docstring_parser="google")
    for package in {module.partition(".")[0] for module in MODULES}:
        loader.load(package)
    return loader.modules_collection


def sections(*documented):
    """By kind, such as "parameters": the entries of these objects' docstrings."""
    found = {}
    for docstring in filter(None, (item.docstring for item in documented)):
        for section in docstring.parsed:
            found.setdefault(section.kind.value, []).extend(section.value)
    return found


def described(parts):
    entries = parts.get("parameters", []) + parts.get("attributes", [])
    return {entry.name.lstrip("*") for entry in entries} | {"self", "cls"}


def lacks_of_function(function):
    parts = sections(function)
    if not parts:
        yield "a docstring"
    yield from (f"Args: {p.name}" for p in function.parameters if p.name not in described(parts))
    if str(function.returns) != "None" and not parts.keys() & {"returns", "yields"}:
        yield "Returns:"


def lacks_of_class(cls):
    constructor = cls.members.get("__init__")
    known = described(sections(cls, *filter(None, [constructor])))
    known |= {name for name, member in cls.all_members.items() if member.docstring}
    wanted = [parameter.name for parameter in constructor.parameters] if constructor else []
    for name, member in cls.members.items():
        if member.is_function and not name.startswith("_"):
            yield from (f"{name}() {lack}" for lack in lacks_of_function(member))
        elif member.is_attribute and is_field_or_property(member, constructor):
            wanted.append(name)
    missing = (name for name in wanted if name not in known and not name.startswith("_"))
    yield from (f"a description of {name}" for name in dict.fromkeys(missing))


def is_field_or_property(attribute, constructor):
    """Neither set by the constructor, nor a constant of the class such as an event's `type`."""
    if constructor and constructor.lineno <= attribute.lineno <= constructor.endlineno:
        return False
    if str(attribute.annotation) == f"Literal[{attribute.value}]":
        return False
    return bool(attribute.labels & {"instance-attribute", "property"})


def lacks(item, needs_example=True):
    if not item.docstring:
        yield "a docstring"
    if item.is_module:
        yield "an import that a module of the same name does not hide"
    if item.is_function:
        yield from lacks_of_function(item)
    if item.is_class:
        yield from lacks_of_class(item)
    if needs_example and not item.is_attribute and "examples" not in sections(item):
        yield "Examples:"


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_has_parameters_returns_and_an_example(name):
    module, _, attribute = name.rpartition(".")
    value = getattr(import_module(module), attribute)
    is_error = isinstance(value, type) and issubclass(value, Exception)
    assert list(lacks(packages()[name], needs_example=not is_error)) == []


def test_what_a_docstring_lacks_is_found():
    code = 'def rate(count, time_s) -> float:\n    """Hz.\n\n    Args:\n        count: Spikes.\n"""'
    with griffe.temporary_visited_module(code, docstring_parser="google") as module:
        assert list(lacks(module["rate"])) == ["Args: time_s", "Returns:", "Examples:"]
