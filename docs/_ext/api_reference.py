"""Shape the API reference, and warn if it misses an exported name.

A member is described on the first public class that has it, and again only where a
subclass has more to say. Every other class links to that description.
"""

import ast
import importlib
import inspect
import textwrap

from sphinx.util import logging

MODULES = ("geomech", "geomech.lattice", "geomech.plotting", "geomech.testing")


def exported():
    """Every public object, by the name under which users import it."""
    return {
        f"{module}.{name}": value
        for module in MODULES
        for name, value in vars(importlib.import_module(module)).items()
        if not name.startswith("_") and not inspect.ismodule(value)
    }


def documented_members(cls):
    """The names that a class itself defines, and whether each has a docstring."""
    found = dict.fromkeys(inspect.get_annotations(cls), False)
    for name, value in vars(cls).items():
        found[name] = hasattr(value, "__get__") and bool(value.__doc__)
    return {name: flag for name, flag in found.items() if not name.startswith("_")}


def describe(cls, public):
    """What the class template needs: bases, own members, and links to the others."""
    lineage = [c for c in cls.__mro__ if c.__module__.startswith("geomech.")]
    ancestors = [c for c in lineage[1:] if c in public]
    homes = {}
    for definer in reversed(lineage):
        home = next(c for c in (*ancestors[::-1], cls) if issubclass(c, definer))
        for name, has_docstring in documented_members(definer).items():
            if has_docstring or name not in homes:
                homes[name] = home
    by_class = {
        home: sorted(name for name in homes if homes[name] is home)
        for home in (cls, *ancestors)
    }
    return {
        "bases": [public[c] for c in ancestors],
        "own": by_class[cls],
        "inherited": {public[c]: by_class[c] for c in ancestors if by_class[c]},
    }


def fill_context(app, config):
    public = {c: name for name, c in exported().items() if inspect.isclass(c)}
    classes = {name: describe(cls, public) for cls, name in public.items()}
    config.autosummary_context = {"described": classes}


class Spelling(str):
    """An annotation that prints as its source text."""

    __repr__ = str.__str__


def written_annotations(function):
    """The annotations of a function as its source spells them, aliases unexpanded."""
    try:
        node = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    except (OSError, TypeError):  # generated, as the constructor of a dataclass is
        return {}
    nodes = {x.arg: x.annotation for x in ast.walk(node.args) if isinstance(x, ast.arg)}
    return {
        name: Spelling(x.value if isinstance(x, ast.Constant) else ast.unparse(x))
        for name, x in (nodes | {"return": node.returns}).items()
        if x is not None
    }


def write_signature(app, what, name, obj, options, signature, returns):
    function = obj.__init__ if inspect.isclass(obj) else obj
    if not inspect.isfunction(function):
        return None
    written = written_annotations(function)
    parameters = [
        parameter.replace(annotation=written.get(parameter.name, parameter.empty))
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    returns = written.get("return", "") if function is obj else ""
    return str(inspect.Signature(parameters)), str(returns)


def check_complete(app, env):
    for name in sorted(exported().keys() - env.get_domain("py").objects.keys()):
        logging.getLogger(__name__).warning(f"{name} is missing from docs/api.rst")


def setup(app):
    app.connect("config-inited", fill_context)
    app.connect("autodoc-process-signature", write_signature, priority=400)
    app.connect("env-check-consistency", check_complete)
    return {"parallel_read_safe": True}
