"""Wrong shapes, types, strides and sizes."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import geomech as gm
from geomech._core import validation


def run(*arguments):
    env = os.environ | {"PYTHONPATH": str(Path(gm.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=env
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("stride", [6, pytest.param(1, marks=pytest.mark.slow)])
def test_every_public_method_gives_the_right_value_or_refuses(stride):
    printed = run(str(Path(__file__).with_name("wrong_arguments.py")), str(stride))
    assert int(printed.split()[0]) > 1000 / stride


def test_integers_are_numbers():
    np.testing.assert_array_equal(gm.SO(3).restore(np.eye(3, dtype=int)), np.eye(3))
    kicked = gm.NaturalHamiltonian(gm.SO(3)).kick([1, 2, 3], np.ones(3, "f4"), 2)
    np.testing.assert_array_equal(kicked, [-1, 0, 1])


def test_what_only_some_spaces_take_still_works_on_them():
    body = gm.InertiaMetric(gm.SO(3), [1, 2, 3])
    assert body.kinetic_energy(None, np.ones(3)) == 3
    line = gm.Euclidean(2).translate([0, 0], [1, 2], np.array([[1], [2], [3]]))
    np.testing.assert_array_equal(line, [[1, 2], [2, 4], [3, 6]])
    with pytest.raises(gm.GeomechError, match="one number for the time"):
        gm.SO(3).translate(np.eye(3), np.ones(3), np.ones(4))
    with pytest.raises(gm.GeomechError, match="not None"):
        gm.Sphere(2).drift(None, np.ones(3), 1.0)


def repeat(wrap, times):
    space = gm.SO(3)
    for _ in range(times):
        space = wrap(space)


ABSURD = {
    "SO": lambda: gm.SO(10**200),
    "digits": lambda: gm.Stiefel(2, 10**5000),
    "Sphere": lambda: gm.Sphere(10**400),
    "Power": lambda: gm.Power(gm.SO(3), (10**200, 10**200)),
    "axes": lambda: gm.Power(gm.SO(3), (1,) * 100),
    "draws": lambda: gm.SO(3).random_uniform(10**12),
    "no draws": lambda: gm.Torus(1).random_uniform((0, 10**30)),
    "starts": lambda: gm.SPD(3).random_start((10**12,), np.random.default_rng(0)),
    "deep product": lambda: repeat(lambda s: gm.Product(a=s), 2000),
    "deep power": lambda: repeat(lambda s: gm.Power(s, 1), 2000),
    "doubled": lambda: repeat(lambda s: gm.Product(a=s, b=s), 40),
    "basis": lambda: gm.MatrixLieGroup(np.broadcast_to(np.eye(500), (10**8, 500, 500))),
    "outer": lambda: gm.Torus(1).product(np.ones((10**7, 1, 1)), np.ones((10**7, 1))),
    "gram": lambda: gm.InertiaMetric(gm.Euclidean(10**6), 1).gram,
    "number": lambda: gm.VonMisesFisher([0, 1], 10**400),
    "order": lambda: gm.InertiaMetric(gm.SO(3), [1, 2, 3]).flow(
        np.eye(3), np.ones(3), 1.0, order=10**6
    ),
}


@pytest.mark.parametrize("name", ABSURD)
def test_absurd_sizes_are_refused(name):
    with pytest.raises(gm.GeomechError):
        ABSURD[name]()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 2**28}),
        ("0::/job/step", {"job/memory.max": 2**28, "job/step/memory.max": "max"}),
        ("5:cpu:/\n4:memory:/docker/a", {"memory/memory.limit_in_bytes": 2**28}),
        ("4:cpu,memory:/a", {"memory/a/memory.limit_in_bytes": 2**28}),
    ],
)
def test_a_container_limits_memory(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr("geomech._core.memory._MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr("geomech._core.memory._CONTROL_GROUPS", tmp_path)
    validation.require_memory(2**27, "This", "")
    with pytest.raises(gm.GeomechError, match="container or job may use 256 MiB"):
        gm.Euclidean(2**26)


def test_the_address_space_limits_memory(monkeypatch):
    resource = pytest.importorskip("resource")
    limits = {resource.RLIMIT_AS: (2**28, resource.RLIM_INFINITY)}
    monkeypatch.setattr(resource, "getrlimit", limits.__getitem__)
    with pytest.raises(gm.GeomechError, match="ulimit"):
        gm.Euclidean(2**26)


@pytest.mark.parametrize(
    "space",
    [
        gm.SO(3),
        gm.GL(8),
        gm.Positive(50),
        gm.Torus(50),
        gm.Sphere(50),
        gm.Hyperbolic(50),
        gm.SPD(8),
        gm.Stiefel(30, 2),
        gm.Grassmann(30, 2),
        gm.Power(gm.Sphere(20), 3),
    ],
    ids=repr,
)
def test_a_mean_makes_no_copy_of_its_points(space):
    point = space.random_start((1,), np.random.default_rng(0))
    points = point.repeat(2**23 // point.nbytes, axis=0)
    space.mean(points[:2])
    tracemalloc.start()
    try:
        space.mean(points)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < points.nbytes / 2
