"""A snapshot as the plain values and arrays of a checkpoint, and back.

What sampling goes on from is the format proper, and every release reads it. Warm-up's
own state is kept apart under the number of its scheme. A release with another scheme
ignores it, and begins warm-up again from the stored positions.
"""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._kernels import transitions as rows
from geomech.adaptation._averaged import Averaged
from geomech.adaptation._state import Preconditioner, Progress, Window
from geomech.adaptation._tempering import Tempering
from geomech.adaptation._warmup import SCHEME
from geomech.sampling._batch import Plan, Snapshot
from geomech.transitions._kernel import Chains, Tuning
from geomech.transitions._mass import Dense, Diagonal, Mass, partitioned, stored_mass

Stored = tuple[dict[str, Any], dict[str, Array]]


def to_stored(snapshot: Snapshot, plan: Plan) -> Stored:
    progress, chosen = snapshot.progress, snapshot.progress.preconditioner
    values: dict[str, Any] = {
        "iteration": snapshot.iteration,
        "rng": snapshot.rng,
        "unrestored": snapshot.unrestored,
        "tuning": asdict(progress.tuning),
    }
    arrays = _members(progress.chains) | {
        "skipped": snapshot.skipped,
        "log_ratios": snapshot.log_ratios,
        "centre": {str(i): centre for i, centre in enumerate(chosen.centres or ())},
        "mass": chosen.mass and chosen.mass.arrays(),
    }
    if snapshot.tempering is not None:
        values["tempering"] = asdict(snapshot.tempering)
    if snapshot.iteration < plan.warmup:
        window = _members(progress.window)
        past, potentials = window.pop("past"), window.pop("potentials")
        values["warm_up"] = {
            "scheme": SCHEME,
            "window": window,
            "contested": progress.contested,
        }
        arrays["warm_up"] = {
            "past": None if past is None else _members(past),
            "estimate": chosen.estimate and _members(chosen.estimate),
            "potentials": potentials,
            "origin": progress.origin,
        }
    return values, {
        k: leaf for k, leaf in tree.named_leaves(arrays) if leaf is not None
    }


def from_stored(
    values: dict[str, Any], arrays: dict[str, Array], plan: Plan
) -> Snapshot:
    """It calls no function of the user's, so any failure is the file's."""
    home = plan.tuner.problem.home
    spec, iteration = home.space._spec, values["iteration"]
    chains, own = _chains(spec, arrays), values.get("warm_up", {})
    if isinstance(values["tuning"], list):
        return _from_format_1(values, arrays, chains, plan)
    centres = [arrays.get(f"centre.{i}") for i in range(len(home.factors))]
    mass = _under("mass", arrays)
    chosen = Preconditioner(
        tuple(centres) if _under("centre", arrays) else None,
        stored_mass(mass) if mass else None,
    )
    progress = Progress(chains, Tuning(**values["tuning"]), chosen)
    if iteration < plan.warmup and own.get("scheme") != SCHEME:
        return Snapshot(0, values["rng"], progress)
    if own:
        private = _under("warm_up", arrays)
        past, estimate = _under("past", private), _under("estimate", private)
        has_origin = any(name.startswith("origin") for name in private)
        progress = replace(
            progress,
            preconditioner=replace(
                chosen, estimate=Averaged(**estimate) if estimate else None
            ),
            window=Window(
                **own["window"],
                past=_chains(spec, past) if past else None,
                potentials=private.get("potentials"),
            ),
            origin=tree.from_named_leaves(spec, private, "origin")
            if has_origin
            else None,
            contested=own["contested"],
        )
    unrestored, skipped = values["unrestored"], arrays.get("skipped")
    snapshot = Snapshot(iteration, values["rng"], progress, unrestored, skipped)
    if (found := values.get("tempering")) is None:
        return snapshot
    tempering = Tempering(**found | {"scales": tuple(found["scales"])})
    return replace(snapshot, tempering=tempering, log_ratios=arrays.get("log_ratios"))


def records_of_format_1(key: str, stretch: Array, plan: Plan) -> Array:
    """Records (draws, chains, ...) with the gradients that their steps took."""
    if key != "stats":
        return stretch
    gradients = plan.tuner.problem.integrator.cost * stretch[..., rows.STEPS]
    return np.insert(stretch, rows.GRADIENTS, gradients, axis=-1)


def _from_format_1(
    values: dict[str, Any], arrays: dict[str, Array], chains: Chains, plan: Plan
) -> Snapshot:
    """Its drifts had no centres, and its mass was dense on ``index`` alone."""
    problem, iteration = plan.tuner.problem, values["iteration"]
    tuning = replace(Tuning(*values["tuning"]), refinements=plan.tuner.refinements)
    chains = replace(chains, force=None)
    if iteration < plan.warmup:
        return Snapshot(0, values["rng"], Progress(chains, tuning))
    mass: Mass | None = None
    if "diagonal" in arrays:
        order, index = problem.home.nested_order, arrays["index"]
        diagonal = arrays["diagonal"][order]
        mass = Diagonal(diagonal)
        if len(index):
            mass = partitioned(
                diagonal, np.argsort(order)[index], Dense(arrays["dense"])
            )
    if (skipped := arrays.get("skipped")) is not None:
        skipped = np.vstack([skipped, problem.integrator.cost * skipped[-1]])
    progress = Progress(chains, tuning, Preconditioner(None, mass))
    return Snapshot(iteration, values["rng"], progress, values["unrestored"], skipped)


def _members(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _chains(spec: Any, arrays: dict[str, Array]) -> Chains:
    position = tree.from_named_leaves(spec, arrays, "position")
    return Chains(
        position, arrays["potential"], arrays.get("force"), arrays.get("kinetic")
    )


def _under(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    start = f"{prefix}."
    return {k.removeprefix(start): a for k, a in arrays.items() if k.startswith(start)}
