"""The contract of a Lie group."""

from functools import cached_property

import numpy as np

from geomech._core.arrays import Array, derivative, expand
from geomech._core.validation import Seed, as_generator
from geomech.groups import LieGroup
from geomech.groups._charted import Charted
from geomech.testing._calling import BATCH, check_calls
from geomech.testing._points import check_density, check_points, entries, noise_like
from geomech.testing._report import (
    DIFFERENCES,
    Report,
    centred,
    reporting,
    require,
    require_instance,
    same,
)


def check_group(group: LieGroup, /, *, rng: Seed = 0) -> None:
    """Hold a group to the axioms, and each derived method to its generic default.

    It also checks batching and broadcasting, membership and projection, the claim to
    be compact, Haar draws and the density of Haar measure.

    Parameters
    ----------
    group : LieGroup
        The group. The cost grows with the cube of its dimension.
    rng : int or numpy.random.Generator
        The source of the test inputs.

    Raises
    ------
    AssertionError
        Naming every property that failed, with its residual and likely cause.

    Examples
    --------
    >>> import geomech as gm
    >>> from geomech.testing import check_group
    >>> check_group(gm.SE(2))
    """
    require_instance(group, (LieGroup,), "group")
    generator = as_generator(rng)
    with reporting(group) as report:
        plain = _Defaults(group)
        u, v, w = generator.standard_normal((3, *BATCH, group.dim))
        lengths = np.linalg.norm(entries(plain.basis, 1), axis=-1)
        u, v, w = (
            x / expand(np.linalg.norm(x, axis=-1), x) / lengths for x in (u, v, w)
        )
        a, b, c = (group.exp(x.copy()) for x in (u, v, w))
        check_calls(report, "exp", group.exp, v)
        check_calls(report, "product", group.product, a, b, broadcasts=True)
        check_calls(report, "inverse", group.inverse, a)
        check_calls(report, "log", group.log, a, takes_nan=False)
        _check_axioms(report, plain, (a, b, c), v)
        _check_overrides(report, plain, a, (v, w), noise_like(a, generator))
        check_points(report, group, a, generator)
        _check_compactness(report, plain, v, generator)
        if group.needs_reference or isinstance(group, Charted):
            frames = plain.tangent(a[:, :, None], np.eye(group.dim))
            check_density(report, group, a, frames)


class _Defaults(LieGroup):
    """A group's four required methods, with everything else derived from them."""

    def __init__(self, group: LieGroup) -> None:
        super().__init__(dim=group.dim, shape=group.shape, dtype=group.dtype)
        self.group = group

    @cached_property
    def is_unimodular(self) -> bool:
        """On a commutative group, the differences leave nothing but their own error."""
        return super().is_unimodular or bool(np.abs(self._ad_traces).max() < 1e-8)

    def product(self, a: Array, b: Array, /) -> Array:
        return self.group.product(a.copy(), b.copy())

    def inverse(self, q: Array, /) -> Array:
        return self.group.inverse(q.copy())

    def exp(self, v: Array, /) -> Array:
        return self.group.exp(v.copy())

    def log(self, q: Array, /) -> Array:
        return self.group.log(q.copy())


def _check_axioms(
    report: Report, plain: LieGroup, points: tuple[Array, Array, Array], v: Array
) -> None:
    (a, b, c), product, exp = points, plain.product, plain.exp
    one = exp(np.zeros_like(v))
    with report.holds("associativity", "(a b) c differs from a (b c): check product."):
        same(product(product(a, b), c), product(a, product(b, c)))
    with report.holds("neutral element", "exp(0) must leave every element unchanged."):
        same((product(one, a), product(a, one)), (a, a))
    with report.holds("inverse", "q times inverse(q) must be exp(0), on either side."):
        same((product(a, plain.inverse(a)), product(plain.inverse(a), a)), (one, one))
    with report.holds(
        "one-parameter subgroups",
        "exp(s v) exp(t v) must be exp((s + t) v), with a slope at zero that is linear "
        "in v. A truncated series or a chart is not the exponential.",
    ):
        for s, t in ((0.3, 0.7), (-0.4, 2.5), (1e-8, 1e-4)):
            same(product(exp(s * v), exp(t * v)), exp((s + t) * v))
        same(derivative(lambda t: exp(t * v)), plain.hat(v), DIFFERENCES)
    with report.holds("log", "It must undo exp, also at and near the identity."):
        for size in (1.0, 1e-2, 1e-5, 1e-8, 0.0):
            same(plain.log(exp(size * v)), size * v)


def _check_overrides(
    report: Report,
    plain: _Defaults,
    q: Array,
    coordinates: tuple[Array, Array],
    gradient: Array,
) -> None:
    group, (v, w) = plain.group, coordinates
    derived = "It disagrees with what follows from product, inverse and exp."
    for name in (
        "identity",
        "basis",
        "structure_constants",
        "killing_form",
        "is_unimodular",
    ):
        with report.holds(name, derived):
            same(getattr(group, name), getattr(plain, name), DIFFERENCES)
    for name, arguments, hint in (
        ("hat", (v,), "It is the slope of exp(t v) at zero."),
        ("vee", (plain.hat(v),), "It undoes hat."),
        ("translate", (q, v), "It is q exp(t v), with exp on the right."),
        ("tangent", (q, v), "It is the slope of q exp(t v) at zero."),
        ("maurer_cartan", (q, plain.tangent(q, v)), "It undoes tangent."),
        ("pullback", (q, gradient), "Check the side, transposes and conjugation."),
        ("Ad", (q,), "Column j holds the coordinates of q xi_j q^-1."),
        ("ad", (v,), "Column j holds the coordinates of [v, xi_j]."),
        ("bracket", (v, w), "Check the sign: [v, w] = v w - w v."),
        ("log_det_Ad", (q,), "Check the sign: it is +log |det Ad(q)|."),
        ("restore", (q,), "It must leave elements of the group where they are."),
    ):
        method, default = getattr(group, name), getattr(plain, name)
        check_calls(report, name, method, *arguments, broadcasts=True)
        with report.holds(name, f"{derived} {hint}"):
            same(method(*map(np.copy, arguments)), default(*arguments), DIFFERENCES)
            if name == "translate":
                same(method(q.copy(), v.copy(), -0.3), default(q, v, -0.3))


def _check_compactness(
    report: Report, plain: _Defaults, v: Array, rng: np.random.Generator
) -> None:
    group = plain.group
    with report.holds(
        "is_compact",
        "A compact group has bounded subgroups and a Killing form that is negative off "
        "the centre. If it has no centre, that form alone makes it compact.",
    ):
        lengths = np.linalg.norm(entries(plain.basis, 1), axis=-1)
        scales = np.outer(lengths, lengths)
        negative = np.count_nonzero(
            np.linalg.eigvalsh(plain.killing_form / scales) < -1e-6
        )
        finding = (
            f"the Killing form is negative in {negative} of {group.dim} directions"
        )
        if group.is_compact:
            brackets = plain.structure_constants * lengths[:, None, None] / scales
            rank = np.linalg.matrix_rank(brackets.reshape(-1, group.dim), tol=1e-6)
            require(negative == rank, finding)
            near, far = (
                np.abs(plain.exp(np.multiply.outer(np.linspace(0, end), v))).max()
                for end in (30, 3000)
            )
            require(far < 10 * near, f"exp(t v) grows from {near:.3g} to {far:.3g}")
        else:
            require(negative < group.dim, finding)
    if group.is_compact:
        with report.holds(
            "Haar draws",
            "On a compact group, the law of random_start must not change under "
            "translation.",
        ):
            q = group.random_start((2000,), rng)
            here, there = (
                entries(group.features(x), 1) for x in (q, plain.translate(q, v[0, 0]))
            )
            centred(np.concatenate([here - there, here**2 - there**2], axis=-1))
