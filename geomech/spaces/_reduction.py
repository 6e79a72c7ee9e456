"""The split g = k + p of a homogeneous space, checked and ready for use."""

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from geomech._core.arrays import Array, frozen
from geomech._core.errors import GeomechValueError
from geomech._core.inner_product import as_form, is_positive
from geomech.groups import LieGroup, MatrixLieGroup, Torus
from geomech.metrics import Exponential, LeftInvariantMetric
from geomech.metrics._split import Split, as_subalgebra
from geomech.metrics._variational import variational_drift


class Reduction:
    """A subalgebra k, a K-invariant inner product on g, and the complement p of k.

    With such an inner product the split is reductive, and G/K has an invariant measure
    whether or not G is unimodular. It need be positive only on p: ``form`` is as it was
    given, and ``metric`` is a positive one with the same geodesics along p.
    """

    def __init__(
        self, group: LieGroup, subalgebra: ArrayLike, inner_product: ArrayLike | None
    ) -> None:
        self.group, self.subalgebra = group, frozen(as_subalgebra(group, subalgebra))
        if len(self.subalgebra) == group.dim:
            raise GeomechValueError(
                f"The subalgebra is the whole algebra of {group!r}, so the quotient is "
                "a single point. Give a smaller one."
            )
        self._require_closed()
        name = "The inner product"
        given = (
            None if inner_product is None else as_form(inner_product, group.dim, name)
        )
        if given is None or is_positive(given) or not len(self.subalgebra):
            self.metric = LeftInvariantMetric(group, given)
            if given is None and not self._is_invariant():
                self._average()
            if not self._is_invariant():
                raise self._why_not_invariant(given=given is not None)
            self.form = self.metric.gram
        else:
            self.form = frozen(given if given.ndim == 2 else np.diag(given))
            self.metric = LeftInvariantMetric(group, self._made_positive(self.form))
        gram = self.metric.gram
        lower = np.linalg.cholesky(gram)
        rest = _orthogonal_rows(self.subalgebra @ lower)
        self.complement = frozen(np.linalg.solve(lower.T, rest.T).T)
        self.coframe = self.complement @ gram
        self.cometric = self.complement.T @ self.complement
        self.lengths = self._lengths(self.complement)
        split = self._split()
        self.is_natural = split.is_skew(*map(split.p, split.probes))
        self._nudges: dict[float, Array] = {}

    def drift(
        self, q: Array, v: Array, t: float, exponential: Exponential | None = None
    ) -> tuple[Array, Array]:
        """The kinetic flow on p, where the split is not naturally reductive."""
        exact = exponential is None or exponential.order is None
        # The error of the implicit step would grow with the speed of a translation.
        if (
            exact
            and isinstance(self.group, MatrixLieGroup)
            and self.metric._axes.shifts
        ):
            return self.metric.flow(q, v, t, order=4)
        return variational_drift(self.metric, q, v, t, exponential)

    def nudges(self, t: float) -> Array:
        """``exp(t x / lengths)`` for each x in the complement, kept for reuse."""
        if t not in self._nudges:
            self._nudges[t] = self.group.exp(
                t * self.complement / self.lengths[:, None]
            )
        return self._nudges[t]

    def along_fibre(self, g: Array, rng: np.random.Generator) -> Array:
        """``g k`` for random elements k of K."""
        directions = self.subalgebra / self._lengths(self.subalgebra)[:, None]
        noise = rng.uniform(-2, 2, (*self.group.batch_shape(g), len(directions)))
        return self.group.translate(g, noise @ directions)

    def _lengths(self, rows: Array) -> Array:
        return np.asarray(np.sqrt(rows**2 @ self.group._frobenius_diagonal))

    def _split(self) -> Split:
        return Split(self.group, self.metric._inner, self.subalgebra)

    def _is_invariant(self) -> bool:
        split = self._split()
        u, v, w = split.probes
        return split.is_skew(split.k(u), v, w)

    def _made_positive(self, form: Array) -> Array:
        """An inner product that shares p, and its values there, with another form.

        On k it is the size of the rotation that an element makes of p, which is
        K-invariant. Those that make none form an ideal of g, whose weight has no effect
        on any flow. There it need not be invariant, and for sl(2), say, it cannot be.
        """
        lengths, size = np.sqrt(self.group._frobenius_diagonal), len(self.subalgebra)
        inside = scipy.linalg.orth((self.subalgebra * lengths).T, 0).T / lengths
        lowered = inside @ form / lengths
        on_k = np.linalg.eigvalsh(inside @ form @ inside.T)
        if np.abs(on_k).min() <= 1e-12 * np.abs(lowered).max():
            raise GeomechValueError(
                "inner_product is degenerate on the subalgebra, so it fixes no "
                "complement. Give the subalgebra weights of either sign, but not zero."
            )
        rest = _orthogonal_rows(lowered) / lengths
        on_p, columns = np.linalg.eigh(rest @ form @ rest.T)
        if on_p[0] <= 1e-14 * np.abs(on_p).max():
            raise GeomechValueError(
                "inner_product is not positive definite on the complement of the "
                "subalgebra. It may be negative only along the subalgebra."
            )
        basis = np.concatenate([inside, (columns / np.sqrt(on_p)).T @ rest])
        ads = self.group.ad(inside)
        skews = form @ ads / np.outer(lengths, lengths)
        bound = np.abs(form / np.outer(lengths, lengths)).max()
        if np.abs(skews + skews.swapaxes(1, 2)).max() > 1e-9 * bound:
            raise self._why_not_invariant(given=True)
        turns = (basis[size:] @ form @ ads @ basis[size:].T).reshape(size, -1)
        squares, columns = np.linalg.eigh(turns @ turns.T)
        squares = np.where(squares > 1e-12, squares, 1.0) * on_p.mean()
        weights = (columns * squares) @ columns.T
        into = np.linalg.inv(basis)
        gram = into @ scipy.linalg.block_diag(weights, np.eye(len(rest))) @ into.T
        return np.asarray((gram + gram.T) / 2)

    def _average(self) -> None:
        """Average the inner product along a random walk in K, if that converges."""
        gram, rng = self.metric.gram, np.random.default_rng(0)
        directions = self.subalgebra / self._lengths(self.subalgebra)[:, None]
        widths = 10 ** rng.uniform(0, 2, (300, 1))
        noise = widths * rng.standard_normal((300, len(directions)))
        with np.errstate(all="ignore"):
            for x in noise @ directions:
                turn = scipy.linalg.expm(self.group.ad(x))
                gram = (gram + turn.T @ gram @ turn) / 2
        if np.isfinite(gram).all() and np.linalg.cond(gram) < 1e12:
            self.metric = LeftInvariantMetric(self.group, (gram + gram.T) / 2)

    def _why_not_invariant(self, *, given: bool) -> GeomechValueError:
        if not self._has_invariant_complement():
            return GeomechValueError(
                f"The split of the algebra of {self.group!r} is not reductive: the "
                "subalgebra k has no complement p with [k, p] in p. Choose another "
                "subalgebra; that of a compact subgroup always has one."
            )
        if given:
            return GeomechValueError(
                "inner_product is not K-invariant: ad_x must be skew under it, on the "
                "whole algebra, for every x in the subalgebra. Give equal weights to "
                "the directions that K mixes, or leave it out."
            )
        return GeomechValueError(
            f"No inner product on the algebra of {self.group!r} is K-invariant, since "
            "K stretches it. Choose the subalgebra of a compact subgroup."
        )

    def _has_invariant_complement(self) -> bool:
        """In a basis that starts with k, each ad_x is [[A, B], [0, D]].

        The graph of a map F into k is invariant if ``A F + B = F D`` for all x in k.
        """
        size = len(self.subalgebra)
        inside = scipy.linalg.orth(self.subalgebra.T).T
        basis = np.concatenate([inside, _orthogonal_rows(inside)])
        ads = basis @ self.group.ad(inside) @ basis.T
        eye, other = np.eye(size), np.eye(len(basis) - size)
        system = np.concatenate(
            [
                np.kron(eye, ad[size:, size:].T) - np.kron(ad[:size, :size], other)
                for ad in ads
            ]
        )
        wanted = ads[:, :size, size:].ravel()
        tolerance = 1e-9 * np.abs(ads).max()
        solution = scipy.linalg.pinv(system, atol=tolerance) @ wanted
        return bool(np.abs(system @ solution - wanted).max() <= 100 * tolerance)

    def _require_closed(self) -> None:
        group = self.group
        if not (len(self.subalgebra) and isinstance(group, MatrixLieGroup | Torus)):
            return
        basis = group.hat(self.subalgebra)
        if isinstance(group, Torus):
            basis = 1j * basis[:, None] * np.eye(group.dim)
        if group.is_compact and not MatrixLieGroup(basis).is_compact:
            raise GeomechValueError(
                f"The subalgebra generates a subgroup of {group!r} that is not closed, "
                "so the quotient is not a manifold. Give its frequencies rational "
                "ratios, or add the directions of its closure."
            )


def _orthogonal_rows(rows: Array) -> Array:
    """An orthonormal basis of all that is orthogonal to some independent rows."""
    return np.asarray(np.linalg.qr(rows.T, mode="complete")[0].T[len(rows) :])
