"""Every option of a run, and every field of what it returns."""

import dataclasses
import pathlib
import pickle
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import geomech as gm

warnings.simplefilter("ignore", gm.SamplingWarning)
folder = pathlib.Path(tempfile.mkdtemp(dir="."))
STATS = {"lp": "f", "energy": "f", "energy_error": "f", "acceptance_rate": "f"}
STATS |= {"diverging": "b", "non_finite": "b", "n_steps": "i", "step_size": "f"}
TREE = {"tree_depth": "i", "reached_max_treedepth": "b"}


def gamma(x):
    return (4 * np.log(x) - x).sum(axis=-1)


def slope(x):
    return 4 / x - 1


def check_stats(result, kinds, shape):
    for key, kind in kinds.items():
        assert (result.stats[key].dtype.kind, result.stats[key].shape) == (kind, shape)


# Every argument of sample at once.
options = dict(
    gradient=slope,
    autodiff=None,
    vectorized=True,
    reference="lebesgue",
    kernel=gm.HMC(
        step_size=None,
        target_acceptance=0.85,
        overrelax=False,
        steps=None,
        jitter=0.4,
        max_steps=64,
    ),
    integrator=gm.Omelyan(),
    draws=400,
    warmup=150,
    chains=6,
    thin=2,
    init=[1.0, 2.0],
    rng=3,
    progress=False,
    observables={"total": lambda x: x.sum(axis=-1), "phase": lambda x: np.exp(1j * x)},
    keep_draws=True,
    check_gradient=True,
    checkpoint=folder / "run.checkpoint",
    checkpoint_interval=0.5,
    batch_size=3,
)
with ThreadPoolExecutor(2) as threads:
    result = gm.sample(space=gm.Positive(2), target=gamma, executor=threads, **options)
assert isinstance(result, gm.Result)
assert result.draws.shape == (6, 400, 2) and abs(result.draws.mean() - 5) < 0.3
assert np.allclose(result.observables["total"], result.draws.sum(axis=-1))
assert np.allclose(result.observables["phase"], np.exp(1j * result.draws))
assert np.allclose(result.stats["lp"], gamma(result.draws))
assert np.allclose(result.last, result.draws[:, -1])
assert repr(result.space) == "Positive(2)"
assert result.warnings == () and result.notes == ()
assert np.allclose(np.log(result.mean()), np.log(result.draws).mean(axis=(0, 1)))
check_stats(result, STATS, (6, 400))
assert "6 chains of 400 draws" in repr(result)

for change in ({}, {"checkpoint": None}, {"draws": 100}, {"draws": 420}):
    again = gm.sample(gm.Positive(2), gamma, **options | change)
    count = min(again.draws.shape[1], 400)
    assert np.array_equal(again.draws[:, :count], result.draws[:, :count])

# The summary.
summary = result.summary(max_rows=None)
assert isinstance(summary, gm.Summary)
assert {"q[0]", "q[1]", "total", "phase.real[0]", "lp"} <= set(summary.names)
row = summary.names.index("total")
assert np.isclose(summary.mean[row], result.observables["total"].mean())
assert np.isclose(summary.sd[row], result.observables["total"].std(), rtol=1e-3)
assert 0 < summary.mcse[row] < 0.2 and abs(summary.r_hat[row] - 1) < 0.05
assert summary.ess_bulk[row] > 200 and summary.ess_tail[row] > 200
assert summary.title in repr(summary) and summary.notes == ()
assert len(result.summary(max_rows=5).names) < len(summary.names)

# Files, ArviZ, and a result as a value.
result.save(folder / "result.nc")
loaded = gm.load(str(folder / "result.nc"), space=gm.Positive(2))
for copy in (loaded, pickle.loads(pickle.dumps(result)), dataclasses.replace(result)):
    for field in ("draws", "stats", "observables", "last", "warnings", "notes"):
        np.testing.assert_equal(getattr(copy, field), getattr(result, field))
data = result.to_arviz()
assert data["posterior"]["q"].dims == ("chain", "draw", "q_dim_0")
assert data["posterior"]["phase"].dims[-1] == "part"
assert np.array_equal(data["sample_stats"]["lp"], result.stats["lp"])
fields = ("draws", "stats", "observables", "last", "space")
by_hand = gm.Result(**{name: getattr(result, name) for name in fields})
assert by_hand.warnings == () and by_hand.summary().names == result.summary().names

# The other ways to a gradient.
brief = dict(reference="invariant", chains=8, draws=300, warmup=100, rng=0)
both = gm.sample(gm.Positive(1), lambda x: (gamma(x), slope(x)), gradient=True, **brief)
differenced = gm.sample(gm.Positive(1), gamma, vectorized=True, **brief)
assert "finite differences" in differenced.notes[0]
for each in (both, differenced):
    assert abs(each.draws.mean() - 4) < 0.4
for library in ("jax", "autograd"):
    found = gm.sample(
        gm.Euclidean(1),
        lambda x: -((x[:, 0] - 3) ** 2) / 2,
        autodiff=library,
        vectorized=True,
        **brief,
    )
    assert abs(found.draws.mean() - 3) < 0.2


# The sampler as an object, with both kernels fixed by hand.
class Bowl(gm.Potential):
    def value(self, q):
        return (q**2).sum(axis=-1) / 2

    def gradient(self, q):
        return q.copy()


hamiltonian = gm.NaturalHamiltonian(gm.Euclidean(2), Bowl())
hmc = gm.HMC(step_size=0.25, steps=5, jitter=0.0)
assert (hmc.step_size, hmc.steps, hmc.jitter, hmc.max_steps) == (0.25, 5, 0.0, 512)
fixed = gm.Sampler(hamiltonian, kernel=hmc, integrator=gm.Leapfrog()).run(
    warmup=0, draws=50, init=np.zeros((4, 2)), rng=np.random.default_rng(1)
)
assert (fixed.stats["n_steps"] == 5).all() and (fixed.stats["step_size"] == 0.25).all()

nuts = gm.NUTS(step_size=0.01, target_acceptance=0.9, overrelax=True, max_depth=3)
assert (nuts.target_acceptance, nuts.overrelax, nuts.max_depth) == (0.9, True, 3)
with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as threads:
    warnings.simplefilter("always")
    lean = gm.Sampler(hamiltonian, kernel=nuts).run(
        keep_draws=False,
        vectorized=False,
        draws=40,
        warmup=10,
        chains=2,
        thin=1,
        init=fixed.last[:2],
        rng=0,
        progress=None,
        observables={"first": lambda x: x[0]},
        check_gradient=False,
        checkpoint=str(folder / "lean.checkpoint"),
        checkpoint_interval=0,
        executor=threads,
        batch_size=1,
    )
assert lean.draws is None and np.allclose(lean.last[:, 0], lean.observables["first"][:, -1])
check_stats(lean, STATS | TREE, (2, 40))
assert lean.stats["tree_depth"].max() == 3 and lean.stats["reached_max_treedepth"].any()
raised = [str(w.message) for w in caught if w.category is gm.SamplingWarning]
assert raised and tuple(raised) == lean.warnings

# Ctrl-C, and bad input.
seen = []


def impatient(x):
    seen.append(x)
    if len(seen) == 200:
        raise KeyboardInterrupt
    return x[0]


try:
    gm.Sampler(hamiltonian).run(warmup=20, rng=0, observables={"x": impatient})
except gm.Interrupted as stopped:
    assert 0 < stopped.result.draws.shape[1] < 1000
else:
    raise AssertionError("the interrupt was lost")

for bad, kind in (({"draws": 0}, ValueError), ({"chains": 1.5}, TypeError)):
    try:
        gm.Sampler(hamiltonian).run(**bad)
    except gm.GeomechError as error:
        assert isinstance(error, kind)
    else:
        raise AssertionError(f"{bad} was accepted")
