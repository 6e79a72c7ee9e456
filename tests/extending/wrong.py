"""Making subclasses that are wrong on purpose, and reading what a checker finds."""

import re

import numpy as np
import pytest


def subclass(base, **members):
    return type(f"Wrong{base.__name__}", (base,), members)


def distorted(base, name, change):
    """A subclass whose method gives ``change(right answer, *arguments)``."""
    right = getattr(base, name)

    def method(self, *arguments, **options):
        return change(right(self, *arguments, **options), *arguments)

    return subclass(base, **{name: method})


def negated(base, name):
    return distorted(base, name, lambda answer, *_: -answer)


def scaled(base, name, factor=1.001):
    return distorted(base, name, lambda answer, *_: factor * answer)


def overwrites(answer, first, *_):
    first *= 1.5
    return answer


def leaks_nan(answer, first, *_):
    return answer + 0 * first.real.sum()


def refuses_nan(answer, first, *_):
    np.asarray_chkfinite(first)
    return answer


def failures(check, *arguments, **options):
    """The names of the properties that fail."""
    with pytest.raises(AssertionError) as caught:
        check(*arguments, **options)
    return set(re.findall(r"^- (.+?): ", str(caught.value), re.MULTILINE))


def cases(*rows):
    """Parametrize a test over (property, wrong thing), named after the property."""
    ids = [row[0] for row in rows]
    return pytest.mark.parametrize(("name", "wrong"), rows, ids=ids)
