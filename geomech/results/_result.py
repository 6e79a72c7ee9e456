"""What a run returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech._core.space import Space
from geomech._core.validation import as_count
from geomech.results import _arviz, _netcdf
from geomech.results._covariance import Frame, chosen_factor, covariance_of_points
from geomech.results._poses import pose_rows
from geomech.results._series import Variable, variables
from geomech.results._summary import Summary, summarise

D_co = TypeVar("D_co", covariant=True)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(Generic[D_co]):
    """The draws of a run, with their statistics."""

    draws: D_co
    """An array ``(chains, draws, *point shape)``, or a dict of them on a product.

    It is ``None`` if the run had ``keep_draws=False``.
    """

    stats: dict[str, Array]
    """Arrays ``(chains, draws)`` under ArviZ's names; see :doc:`/diagnosing`."""

    observables: dict[str, Array]
    """Arrays ``(chains, draws, ...)`` of the functions that were recorded."""

    last: Array | dict[str, Any]
    """Where each chain ended, fit to be the ``init`` of another run."""

    space: Space[Any] | None
    """The space; ``None`` in a loaded result whose space is a user's own."""

    warnings: tuple[str, ...] = ()
    """The text of each :class:`SamplingWarning` that the run raised."""

    notes: tuple[str, ...] = ()
    """Remarks that are no cause for doubt, such as the cost of finite differences."""

    identified: dict[str, Array] = field(default_factory=dict)
    """Arrays ``(chains, draws, ...)`` of the run's ``identified`` function, by key.

    A lone array has the key ``"identified"``. The warnings and the summary judge these
    in place of the point.
    """

    log_evidence: float | None = None
    """From :func:`anneal`, the log of the integral of ``exp(target)``.

    That is against the uniform probability on compact factors, and the stated
    ``reference`` on the others. :func:`sample` leaves it ``None``.
    """

    log_evidence_error: float | None = None
    """Its standard error."""

    def __repr__(self) -> str:
        count = len(self.warnings)
        flagged = f", {count} warning{'s' * (count > 1)}" * bool(count)
        return f"<Result: {self._title()}{flagged}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def summary(self, *, max_rows: int | None = 25) -> Summary:
        """Means and arviz-stats' diagnostics of what is meaningful on the space.

        That means the sines and cosines of angles, real and imaginary parts, the
        projector of a subspace, and no entry that is constant. Rotations and poses in
        two or three dimensions also get their mean and spread in degrees and lengths.

        Parameters
        ----------
        max_rows : int or None
            Beyond this many, only the entries of each variable that mix worst are
            kept, and a quarter as many rotations and poses. ``None`` keeps all.
        """
        if max_rows is not None:
            max_rows = as_count(max_rows, "max_rows")
        notes = (*self.notes, *(f"Warning: {text}" for text in self.warnings))
        poses: dict[str, tuple[Array, Array]] = {}
        if self.space is not None and self.draws is not None and not self.identified:
            poses, left_out = pose_rows(self.space, self.draws, max_rows)
            notes = (*left_out, *notes)
        return summarise(self._variables(), max_rows, self._title(), notes, poses)

    def mean(self) -> D_co:
        """The intrinsic mean of the draws, which is a point of the space.

        It is ``space.mean`` of the pooled draws, and warns if they have no one centre.
        """
        mean: D_co = self._space_for("mean").mean(_pooled(self.draws))
        return mean

    def covariance(self, name: str | None = None, *, frame: Frame = "body") -> Array:
        r"""The covariance of the draws about their mean, in a stated frame.

        It is ``numpy.cov`` of a vector v that leads from the :meth:`mean` m to each
        draw q. On a group, v is :math:`\log(m^{-1} q)` in ``group.basis``. On a
        homogeneous space it is ``space.log_map(m, q)``, flattened, so the matrix has
        the rank ``space.dim``. Draws that have no one centre bring a warning.

        Parameters
        ----------
        name : str, optional
            On a product, the factor; within a nested one, such as ``"robot.pose"``.
        frame : {"body", "world"}
            ``"world"`` takes :math:`\log(q m^{-1})`, which is ``Ad(m)`` times v. The
            two agree on commutative groups, and on every homogeneous space but
            :class:`Quotient`, since there v is the rate of change of the entries.

        Returns
        -------
        ndarray, shape (..., size, size)
            One matrix for each copy in a :class:`Power`. On a group, size is ``dim``.

        Examples
        --------
        >>> import geomech as gm, numpy as np
        >>> result = gm.sample(
        ...     gm.SO(3), lambda R: 50 * np.trace(R), gradient=lambda R: 50 * np.eye(3),
        ...     rng=0,
        ... )
        >>> np.allclose(result.covariance(), np.eye(3) / 100, atol=0.002)
        True
        """
        factor = chosen_factor(self._space_for("covariance"), name, frame)
        return covariance_of_points(factor, _pooled(factor.of(self.draws)), frame)

    def to_arviz(
        self,
        *,
        dims: Mapping[str, Sequence[str | None]] | None = None,
        coords: Mapping[str, ArrayLike] | None = None,
        log_likelihood: str | Sequence[str] | None = None,
    ) -> Any:
        """The run in the form that the installed ArviZ takes.

        That is an ``InferenceData`` for ArviZ 0.23, and otherwise an
        ``xarray.DataTree``. The ``posterior`` group holds the point, as ``q`` or by
        factor name, and the observables. A complex array gains a last axis ``part``.

        Parameters
        ----------
        dims : dict, optional
            For a variable, the names of its axes after ``chain`` and ``draw``. Axes
            beyond the list, or named ``None``, keep names such as ``q_dim_0``.
        coords : dict, optional
            For a dimension, the label of each entry.
        log_likelihood : str or list of str, optional
            The observables that hold the log likelihood of each observation. They go
            in the ``log_likelihood`` group, which ``arviz.loo`` reads.

        Examples
        --------
        >>> import geomech as gm
        >>> result = gm.sample(gm.Sphere(2), gm.VonMisesFisher([0, 0, 1], 5), rng=0)
        >>> data = result.to_arviz(dims={"q": ["axis"]}, coords={"axis": list("xyz")})
        >>> data["posterior"]["q"].sel(axis="z").shape
        (4, 1000)
        """
        return _arviz.to_arviz(vars(self), dims, coords, log_likelihood)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that :func:`load` and ArviZ both open.

        An existing file is replaced only once the new one is complete, and its
        permissions are kept.
        """
        _netcdf.write(path, vars(self))

    def _space_for(self, what: str) -> Space[Any]:
        if self.draws is None or self.space is None:
            raise GeomechValueError(
                f"The {what} needs the draws and their space. Sample with "
                "keep_draws=True, and give your own space to geomech.load."
            )
        return self.space

    def _variables(self) -> list[Variable]:
        return variables(
            self.space,
            self.draws,
            self.stats["lp"],
            self.observables,
            self.identified,
            particles=self.log_evidence is not None,
        )

    def _title(self) -> str:
        chains, draws = self.stats["lp"].shape
        where = "" if self.space is None else f" on {self.space!r}"
        if self.log_evidence is not None:
            return (
                f"{chains} population{'s' * (chains > 1)} of {draws} draws{where}, "
                f"log evidence {self.log_evidence:.3f} +- {self.log_evidence_error:.3f}"
            )
        return (
            f"{chains} chain{'s' * (chains > 1)} of {draws} draws{where}, "
            f"acceptance {self.stats['acceptance_rate'].mean():.2f}, "
            f"{np.count_nonzero(self.stats['diverging'])} divergent"
        )


def _pooled(draws: Any) -> Any:
    """Chains and draws as one axis, in the order that needs no copy."""
    first = tree.leaves(draws)[0]
    if first.strides[0] < first.strides[1]:
        draws = tree.map_leaves(lambda x: x.swapaxes(0, 1), draws)
    return tree.map_leaves(lambda x: x.reshape(-1, *x.shape[2:]), draws)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during sampling, carrying the draws that were finished.

    At a prompt, reach them afterwards as ``sys.last_value.result``.
    """

    result: Result[Any] | None
    """The draws that every chain had finished; ``None`` if there were none yet."""

    def __init__(self, result: Result[Any] | None = None) -> None:
        self.result = result
        super().__init__(
            "Sampling was interrupted before the first draw."
            if result is None
            else f"Sampling was interrupted. The {result.stats['lp'].shape[1]} "
            "finished draws of each chain are in this exception's .result, which at "
            "a prompt is sys.last_value.result."
        )


def load(
    path: str | os.PathLike[str], *, space: Space[Any] | None = None
) -> Result[Any]:
    """Read a result that :meth:`Result.save` wrote.

    Parameters
    ----------
    path : path-like
        The file.
    space : Space, optional
        Built-in spaces are restored by name. The file holds no code, so give any
        other space here, for :meth:`Result.mean` and a meaningful summary.
    """
    fields = _netcdf.read(path)
    if space is not None:
        space.as_points(fields["last"], name="The point in the file")
        fields["space"] = space
    return Result(**fields)
