"""Built-in spaces as JSON, so that a file holds no code."""

import ast
from typing import Any

from geomech import groups, spaces
from geomech._core.space import Space

_BUILT_IN = {
    name: getattr(package, name)
    for package in (groups, spaces)
    for name in package.__all__
}


def describe(space: Space[Any] | None) -> Any:
    """A built-in space as JSON; ``None`` if any part of it is a user's own."""
    if _BUILT_IN.get(type(space).__name__) is not type(space):
        return None
    if isinstance(space, spaces.Product):
        factors = {name: describe(factor) for name, factor in space.factors.items()}
        return {"factors": factors} if all(factors.values()) else None
    if isinstance(space, spaces.Power):
        base = describe(space.base)
        return base and {"base": base, "copies": space.copies}
    try:
        call: Any = ast.parse(repr(space), mode="eval").body
        arguments = [ast.literal_eval(argument) for argument in call.args]
        options = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
    except (SyntaxError, ValueError):  # it is defined by arrays
        return None
    return {"class": type(space).__name__, "arguments": arguments, "options": options}


def rebuild(description: Any) -> Any:
    if description is None:
        return None
    if "factors" in description:
        factors = description["factors"]
        return spaces.Product(**{name: rebuild(factors[name]) for name in factors})
    if "base" in description:
        return spaces.Power(rebuild(description["base"]), description["copies"])
    kind = _BUILT_IN[description["class"]]
    return kind(*description["arguments"], **description["options"])
