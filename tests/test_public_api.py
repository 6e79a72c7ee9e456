"""No public name or signature may be removed or changed.

To record a new name, run this file as a script. A line of the record may change only
by gaining an optional parameter.
"""

import dataclasses
import importlib
import inspect
from pathlib import Path

RECORD = Path(__file__).with_name("public_api.txt")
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


if __name__ == "__main__":
    RECORD.write_text("\n".join(surface()) + "\n")
