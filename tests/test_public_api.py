"""No public name or signature may be removed or changed.

To record a new name, run this file as a script. A line of the record may change only
by gaining an optional parameter.
"""

import ast
import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import pytest

RECORD = Path(__file__).with_name("public_api.txt")
RELEASED = sorted(RECORD.parent.glob("compatibility/v*/public_api.txt"))
MODULES = ["geomech", "geomech.lattice", "geomech.plotting", "geomech.testing"]


def signature(function):
    """Without annotations, whose text depends on the versions of Python and NumPy."""
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def describe_class(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("geomech")]
    # Listing what is abstract makes a new obligation on subclasses a change too.
    abstract = ", ".join(sorted(getattr(kind, "__abstractmethods__", ())))
    built = signature(kind) if inspect.isfunction(kind.__init__) else ""
    yield f"class {name}{built}" + f" requires {abstract}" * bool(abstract)
    public = importlib.import_module("geomech")
    inherited = [b for b in kind.__mro__[1:] if getattr(public, b.__name__, None) is b]
    for base in kind.__mro__[1:]:
        if base in inherited or base.__module__ == "builtins":
            yield from [f"{name} is a {base.__name__}"] * (base is not object)
    members = {
        m for base in ours for m in (*vars(base), *inspect.get_annotations(base))
    }
    for member in sorted(m for m in members if not m.startswith("_")):
        line = describe_member(kind, member)
        if line not in [describe_member(base, member) for base in inherited]:
            yield f"{name}.{line}"


def describe_member(kind, member):
    value = getattr(kind, member, dataclasses.MISSING)
    if inspect.isroutine(value) and callable(value):
        return member + signature(value)
    annotated = any(member in inspect.get_annotations(base) for base in kind.__mro__)
    return member if annotated or value is not dataclasses.MISSING else None


def surface():
    for module in map(importlib.import_module, MODULES):
        for name in sorted(module.__all__):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value) and value.__module__.startswith("geomech"):
                yield from describe_class(path, value)
            else:
                yield path + (signature(value) if inspect.isfunction(value) else "")


def test_nothing_recorded_is_removed_or_changed():
    assert sorted(set(RECORD.read_text().splitlines()) - set(surface())) == []


def test_everything_public_is_recorded():
    assert sorted(set(surface()) - set(RECORD.read_text().splitlines())) == []


def parse(line):
    """A line's name, its positional and keyword parameters, and what it requires."""
    line, _, required = line.partition(" requires ")
    name, _, listed = line.partition("(")
    listed = re.sub(r"<[^>]*>", lambda found: repr(found[0]), listed or ")")
    given = ast.parse(f"def f({listed}: pass").body[0].args
    positional = [None] * len(given.posonlyargs)
    positional += [each.arg for each in given.args]
    defaults = [None] * (len(positional) - len(given.defaults))
    defaults += map(ast.unparse, given.defaults)
    keywords = {
        each.arg: default and ast.unparse(default)
        for each, default in zip(given.kwonlyargs, given.kw_defaults, strict=True)
    }
    keywords |= {"*": "()"} if given.vararg else {}
    keywords |= {"**": "{}"} if given.kwarg else {}
    positional = list(zip(positional, defaults, strict=True))
    return name, positional, keywords, set(required.split(", ")) - {""}


def still_holds(old, new):
    """Whether ``new`` is ``old``, but for added optional parameters."""
    name, positional, keywords, required = parse(old)
    name_now, positional_now, keywords_now, required_now = parse(new)
    added = [default for _, default in positional_now[len(positional) :]]
    added += [keywords_now[key] for key in keywords_now.keys() - keywords.keys()]
    return (
        (name_now, positional_now[: len(positional)]) == (name, positional)
        and keywords.items() <= keywords_now.items()
        and None not in added
        and required_now <= required
    )


@pytest.mark.parametrize("record", RELEASED, ids=lambda path: path.parent.name)
def test_every_released_line_still_holds(record):
    now = {parse(line)[0]: line for line in surface()}
    broken = [
        line
        for line in record.read_text().splitlines()
        if not still_holds(line, now.get(parse(line)[0], ""))
    ]
    assert broken == []


@pytest.mark.parametrize(
    ("new", "holds"),
    [
        ("f(a, b=1, c=2, *, d=3, e=4)", True),
        ("f(a, b=1, *, d=3, e)", False),
        ("f(a, c=2, b=1, *, d=3)", False),
        ("f(a, b=2, *, d=3)", False),
        ("f(a, /, b=1, *, d=3)", False),
        ("f(a, b=1)", False),
        ("f(a, b=1, *, d=3) requires g", False),
    ],
)
def test_only_optional_parameters_may_be_added(new, holds):
    assert still_holds("f(a, b=1, *, d=3)", new) == holds


if __name__ == "__main__":
    RECORD.write_text("\n".join(surface()) + "\n")
