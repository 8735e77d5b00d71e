"""The order of the folders, and names that mean one thing."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

import pyfar_rirflow as rf

PACKAGE = Path(rf.__file__).parent
# A part imports only from those before it. The manual has the same list.
ORDER = """
    _dsp _findings _checks _progress _threads _takes _observe _fit _draw
    _inpaint _deconvolve _paper _result _parameters _api synthetic metrics
    baselines plot _app.files _app.batch _app.report _app.cli __main__
""".split()


def modules():
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        if name not in ("__init__", "_app.__init__"):
            yield name, ast.parse(path.read_text("utf-8"))


def rank(name):
    """Return the place of a module in the order, or -1 for any other name."""
    ranks = (i for i, x in enumerate(ORDER) if f"{name}.".startswith(f"{x}."))
    return next(ranks, -1)


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (x.name for x in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{x.name}" for x in node.names)


def test_a_part_imports_only_from_the_parts_before_it():
    assert [name for name, _ in modules() if rank(name) < 0] == []
    upwards = [
        (name, other)
        for name, tree in modules()
        for other in imported(tree)
        if rank(other.removeprefix("pyfar_rirflow.")) > rank(name)
    ]
    assert upwards == []


def test_the_library_does_not_reach_the_application_through_the_package():
    library = [x for x in modules() if rank(x[0]) < ORDER.index("_app.files")]
    exported = {"pyfar_rirflow", *(f"pyfar_rirflow.{x}" for x in rf.__all__)}
    exported -= {f"pyfar_rirflow.{x}" for x in ORDER}
    assert [x for x, tree in library if exported & set(imported(tree))] == []


def classes(node):
    return [node.name] if isinstance(node, ast.ClassDef) else []


def constants(node):
    if not isinstance(node, ast.Assign | ast.AnnAssign):
        return []
    return [
        x.id
        for x in ast.walk(node)
        if isinstance(x, ast.Name)
        and isinstance(x.ctx, ast.Store)
        and x.id.isupper()
    ]


@pytest.mark.parametrize("defined_by", [classes, constants])
def test_a_name_is_defined_once(defined_by):
    places = defaultdict(list)
    for module, tree in modules():
        for node in tree.body:
            for name in defined_by(node):
                places[name.lstrip("_")].append(module)
    assert places
    assert {name: x for name, x in places.items() if len(x) > 1} == {}
