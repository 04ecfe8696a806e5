"""The manual's reference has an entry, with an example, for every public name."""

import inspect
import re
from pathlib import Path

import pytest

import covnum
import covproofs

PAGES = Path(__file__).parents[2] / "docs" / "reference"
DIRECTIVE = re.compile(r"^\.\. (\w+):: ([\w.]+).*((?:\n +:.*)*)", re.MULTILINE)


def public_objects(module):
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.ismodule(item):
            yield from public_objects(item)
        else:
            yield f"{module.__name__}.{name}", item


def entries():
    """Return the options of each autodoc entry, by the full name that it documents."""
    found = {}
    for page in PAGES.glob("*.md"):
        for directive, name, options in DIRECTIVE.findall(page.read_text(encoding="utf-8")):
            if directive.endswith("module"):
                module = name
            elif directive.startswith("auto"):
                found[f"{module}.{name}"] = options
    return found


PUBLIC = dict([*public_objects(covnum), *public_objects(covproofs)])


def test_the_reference_lists_exactly_the_public_names():
    assert set(entries()) == set(PUBLIC)


def test_a_class_with_public_methods_lists_its_members():
    def has_methods(cls):
        kinds = (property, classmethod, staticmethod)
        return any(
            inspect.isfunction(member) or isinstance(member, kinds)
            for name, member in inspect.getmembers_static(cls)
            if not name.startswith("_")
        )

    needed = {name for name, item in PUBLIC.items() if inspect.isclass(item) and has_methods(item)}
    listed = {name for name, options in entries().items() if ":members:" in options}
    assert "covnum.Solution" in needed
    assert needed <= listed


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example(name):
    assert ">>>" in PUBLIC[name].__doc__
