"""Which calls reach a twin, and what the others are told."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geomech as gm

jax = pytest.importorskip("jax")
SO3, SE3 = gm.SO(3), gm.SE(3)


def test_concrete_jax_arrays_give_numpy_arrays():
    assert type(SO3.exp(jax.numpy.ones(3))) is np.ndarray


def test_coordinates_may_be_lists_scalars_and_integers():
    found = jax.jit(lambda a: (SO3.exp([0, a, 0.5]), gm.SO(2).exp(a)))(2)
    assert_allclose(found[0], SO3.exp([0, 2, 0.5]), atol=1e-14)
    assert_allclose(found[1], gm.SO(2).exp(2), atol=1e-14)


def test_single_precision_stays_single():
    v = np.array([0.1, 0.2, 0.3, 1, 2, 3])
    with jax.enable_x64(False):
        found = jax.jit(lambda v: SE3.log(SE3.exp(v)))(v)
    assert found.dtype == np.float32
    assert_allclose(found, v, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda v: SE3.exp(v), r"SE.exp has shape \(3,\).*must be \(6,\)"),
        (lambda v: SO3.log(v), r"must be \(3, 3\)"),
        (lambda v: SO3.translate(np.eye(4), v), r"must be \(3, 3\)"),
        (lambda v: SO3.translate(np.ones((4, 3, 3)), [v, v]), "do not broadcast"),
        (lambda v: SO3.translate(np.eye(3), v, v), "one number for the time"),
        (lambda v: SO3.exp(1j * v), "must be real"),
        (lambda v: SO3.exp([v, 1.0]), "rectangular"),
        (lambda v: SO3.bracket(v, v), "SO.bracket does not work.*these do:.*log"),
        (lambda v: gm.SL(2).log([v[:2], v[1:]]), "SL.log does not work.*do:.*exp"),
        (lambda v: gm.Product(x=gm.Sphere(2)).project({"x": v}), "use exp, log"),
        (lambda v: gm.Bingham([1, 2, 3]).gradient(v), "these do: value"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(gm.GeomechError, match=message):
        jax.eval_shape(call, np.ones(3))


def test_the_explanation_reaches_the_user_of_sample():
    with pytest.raises(gm.GeomechError, match=r"SO\.project does not work.*these do"):
        gm.sample(SO3, lambda q: SO3.project(q).sum(), autodiff="jax", rng=0)
    with pytest.raises(gm.GeomechError, match="use exp, log"):
        gm.sample(SO3, lambda q: SO3.mean(q[None]).sum(), autodiff="jax", rng=0)


def test_an_override_is_kept_and_may_call_the_twin():
    calls = []

    class Counting(gm.SO):
        def inverse(self, q, /):
            calls.append(q)
            return super().inverse(q)

    q = SO3.exp([0.1, 0.2, 0.3])
    found = jax.jit(lambda q: (Counting(3).inverse(q), Counting(3).Ad(q)))(q)
    assert_allclose(found, [q.T, q], atol=1e-14)
    assert len(calls) == 2


@pytest.mark.slow
def test_numpy_calls_need_no_jax():
    program = """
import sys
sys.modules["jax"] = None
import geomech as gm
gm.SO(3).hat([1, 2, 3])
try:
    gm.SO(3).hat("v")
except gm.GeomechError:
    assert "geomech._jax" not in sys.modules
    print("refused")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True)
    assert done.stdout.strip() == b"refused", done.stderr


@pytest.mark.slow
def test_a_pose_residual_has_the_right_moments():
    measured = SE3.exp([0, 0, np.pi - 1e-6, 1, 2, 3])
    scales = np.repeat([0.7, 0.3], 3)

    def residual(pose):
        return SE3.log(SE3.inverse(pose) @ measured) / scales

    result = gm.sample(
        SE3, lambda pose: -(residual(pose) ** 2).sum() / 2, autodiff="jax", rng=0
    )
    # In these coordinates Haar measure is (sin(a / 2) / (a / 2))^4, up to a half turn.
    a = np.linspace(0, np.pi, 10001)
    density = a**2 * np.sinc(a / (2 * np.pi)) ** 4 * np.exp(-((a / 0.7) ** 2) / 2)
    variance = np.average((a / 0.7) ** 2, weights=density) / 3
    r = residual(result.draws)
    moments = np.concatenate([r, r**2 - np.repeat([variance, 1], 3)], axis=-1)
    means = moments.reshape(40, -1, 12).mean(axis=1)
    errors = means.std(axis=0, ddof=1) / np.sqrt(40)
    assert errors.max() < 0.06
    assert (abs(means.mean(axis=0)) < 4 * errors).all()
