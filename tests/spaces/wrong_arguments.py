"""Give odd arguments to every public method; a program, since a fault may abort it.

Its argument n makes it try every n-th space.
"""

import inspect
import sys
import warnings

import numpy as np

import geomech as gm
from geomech._core import tree

BATCH = (2,)
TORUS = [np.diag([1j, -1j, 0]), np.diag([0, 1j, -1j])]
GROUPS = [gm.SO(2), gm.SO(3), gm.SO(4), gm.SU(2), gm.U(2), gm.SE(3), gm.Affine(1)]
GROUPS += [gm.SL(2), gm.GL(2), gm.Sp(2), gm.Lorentz(1, 2)]
GROUPS += [gm.Euclidean(2), gm.Positive(2), gm.Torus(2)]
GROUPS += [gm.Sim(3), gm.SE(3, translations=2), gm.Euclidean((2, 3))]
GROUPS += [gm.Simplex(3), gm.Correlation(3), gm.Interval(-1, 2, 2), gm.Ordered(3)]
GROUPS += [gm.MatrixLieGroup(gm.SE(2).basis)]
GEOMETRIES = [gm.Sphere(2), gm.Hyperbolic(2), gm.SPD(2), gm.Grassmann(3, 2)]
GEOMETRIES += [gm.Stiefel(3, 2, metric="canonical"), gm.Quotient(gm.SU(3), TORUS)]
GEOMETRIES += [gm.Power(gm.SO(3), 4), gm.Product(a=gm.SO(3), b=gm.Sphere(1))]
GEOMETRIES += [gm.BiInvariantMetric(gm.SO(3), exponential=gm.Cayley())]
GEOMETRIES += [gm.InertiaMetric(gm.SO(3), [1, 2, 3]), gm.CartanMetric(gm.SL(2))]
GEOMETRIES += [gm.ReductiveMetric(gm.SO(3), [[0, 0, 1]], weight=0.5)]
ACTION = gm.lattice.WilsonAction(gm.U(1), (2, 2), beta=1.0)
POTENTIALS = [
    (gm.VonMisesFisher([0, 0, 1], 2.0), gm.Sphere(2)),
    (gm.Bingham([1, 2, 3]), gm.Sphere(2)),
    (gm.MatrixFisher(np.eye(3)), gm.SO(3)),
    (gm.MatrixBinghamVonMisesFisher([1, 2, 3], [1, 2]), gm.Stiefel(3, 2)),
    (gm.Wishart(4, np.eye(2)), gm.SPD(2)),
    (gm.RiemannianNormal(gm.SPD(2), np.eye(2), 1.0), gm.SPD(2)),
    (ACTION, ACTION.space),
]


def unaligned(x):
    raw = np.zeros(x.nbytes + 1, np.uint8)[1:].view(x.dtype).reshape(x.shape)
    raw[...] = x
    return raw


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


# These denote the numbers of ``plain`` of themselves.
DISGUISES = [
    lambda x: x.tolist(),
    lambda x: x.astype(np.complex64 if np.iscomplexobj(x) else np.float32),
    lambda x: x.astype(complex),
    lambda x: x.astype(object),
    lambda x: x.astype(x.dtype.newbyteorder()),
    lambda x: np.round(x.real).astype(int),
    lambda x: np.asfortranarray(x),
    lambda x: np.repeat(x, 2, axis=-1)[..., ::2],
    lambda x: np.broadcast_to(x[0], x.shape),
    unaligned,
    read_only,
]
NONSENSE = [
    lambda x: x[..., :-1],
    lambda x: np.concatenate([x] * 40, axis=-1),
    lambda x: x.astype(str),
    lambda x: [x.tolist(), [1.0]],
    lambda x: "text",
    lambda x: {"no": x},
    lambda x: np.broadcast_to(x, (10**13, *x.shape)),
]
# These may or may not make sense to a method.
DOUBTFUL = [
    lambda x: None,
    lambda x: x[0],
    lambda x: x[:0],
    lambda x: x[None],
    lambda x: np.concatenate([x, x, x[:1]]),
    lambda x: x + 1j,
    lambda x: 1.5,
]
SCALARS = [None, "text", 1j, 2, -1, 1.5, [1, 2, 3, 4, 5], np.ones((7, 5)), 10**400]


def well_formed(subject, space, name):
    """A right value for each parameter name."""
    rng = np.random.default_rng(0)
    x, y = space.random_start(BATCH, rng), space.random_start(BATCH, rng)
    mover = getattr(subject, "geometry", subject)
    if isinstance(mover, gm.Geometry):
        v = mover.random_velocity(mover.lift(x), rng)
    else:
        v = rng.standard_normal((*BATCH, space.dim))
    values = dict.fromkeys(["q", "points", "a", "x", "links", "value", "base"], x)
    values |= dict.fromkeys(["b", "gradient", "tangent", "direction", "point"], y)
    values |= dict.fromkeys(["u", "v", "w", "momentum", "force"], v / 4)
    values |= {"t": 1 if name == "wilson_loop" else 0.5, "r": 1, "size": BATCH}
    values |= {"rng": None, "atol": 1e-8, "order": 4, "tolerance": 1e-6, "axis": 0}
    values["side"] = "left"
    if name in ("distance", "log_map"):  # near enough for every search
        values["b"] = values["point"] = mover.point(
            mover.drift(mover.lift(x), v, 0.1)[0]
        )
    if name == "quotient_map":
        values["g"] = space.group.random_start(BATCH, rng)
    if name == "as_velocity":
        values["value"] = v
    if name == "from_geomstats" and space.manifold is not None:
        values["points"] = space.to_geomstats(x)
    return values


def outcome(method, arguments):
    """The flattened result, or None for a refusal; any other error escapes."""
    parameters = inspect.signature(method).parameters
    given = arguments.copy()
    if "rng" in given and given["rng"] is None:
        given["rng"] = np.random.default_rng(0)
    named = {
        k: given.pop(k)
        for k, p in parameters.items()
        if p.kind is p.KEYWORD_ONLY and k in given
    }
    try:
        result = method(*given.values(), **named)
    except gm.GeomechError:
        return None
    parts = result if isinstance(result, tuple) else (result,)
    return [leaf for part in parts for leaf in tree.leaves(part) if leaf is not None]


def try_argument(method, right, key):
    def given(change):
        return outcome(method, right | {key: tree.map_leaves(change, right[key])})

    if not isinstance(right[key], np.ndarray | dict):
        for value in SCALARS:
            outcome(method, right | {key: value})
        return
    for disguise in DISGUISES:
        found = given(disguise)
        expected = given(lambda x, d=disguise: plain(d(x), x.dtype))
        assert (found is None) == (expected is None), "refused in one form only"
        for a, b in zip(found or [], expected or [], strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-9)
    for index, change in enumerate(NONSENSE):
        assert given(change) is None, f"accepted nonsense {index}"
    for change in DOUBTFUL:
        given(change)


def plain(value, dtype):
    array = np.array(value, dtype=complex, order="C")
    return array if dtype.kind == "c" else array.real.copy()


def main():
    top = gm.NaturalHamiltonian(gm.SO(3), gm.MatrixFisher(np.eye(3)))
    subjects = [(x, x) for x in GROUPS] + [(x, x.space) for x in GEOMETRIES]
    subjects += [*POTENTIALS, (top, top.geometry.space)]
    failures, count = [], 0
    for subject, space in subjects[:: int(sys.argv[1])]:
        for name, _ in inspect.getmembers(type(subject), inspect.isfunction):
            if name.startswith("_") or name == "check_space":
                continue
            method, values = getattr(subject, name), well_formed(subject, space, name)
            keys = inspect.signature(method).parameters
            right = {key: values[key] for key in keys if key not in ("name", "plane")}
            for key in right:
                count += 1
                try:
                    try_argument(method, right, key)
                except Exception as error:
                    failures.append(f"{subject!r}.{name}({key}): {error!r:.150}")
    print(*failures, f"{count} arguments tried", sep="\n")
    return bool(failures)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.exit(main())
