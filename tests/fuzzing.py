"""Damages files at random and reads them. Run as a script, since HDF5 may crash.

Its arguments are a folder to work in, a seed and the number of trials for each file.
"""

import faulthandler
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from runs import PINNED, anneal, assert_same, run

import geomech as gm

FIXTURES = Path(__file__).parent / "long_runs" / "fixtures"
HANGING = 100  # seconds, for a read that takes a hundredth of one


def resume(path):
    """Go on for a while, which uses all of the state and writes to the file."""
    if "annealing" in path.name:
        return anneal(checkpoint=path, identified=lambda q: {"size": q["size"]})
    return run(checkpoint=path, draws=5, **PINNED)


def originals(folder):
    """Each file's name, bytes and reader."""
    run(checkpoint=folder / "new.checkpoint", draws=2, **PINNED)
    run(checkpoint=folder / "new.checkpoint", draws=4, **PINNED).save(folder / "new.nc")
    for path in [*sorted(folder.glob("new.*")), *sorted(FIXTURES.iterdir())]:
        yield path.name, path.read_bytes(), gm.load if path.suffix == ".nc" else resume


def damages(whole, rng, count):
    """Cuts and flipped bits, most of them where the file is more than padding."""
    used = np.flatnonzero(np.convolve(np.frombuffer(whole, "u1") > 0, [1] * 9, "same"))
    for trial in range(count):
        at = int(rng.choice(used) if trial % 4 else rng.integers(len(whole)))
        if trial % 8 == 0:
            yield f"cut at {at}", whole[:at]
        else:
            bit = int(rng.integers(8))
            yield f"bit {bit} of byte {at}", flipped(whole, at, bit)


def flipped(whole, at, bit):
    return whole[:at] + bytes([whole[at] ^ 1 << bit]) + whole[at + 1 :]


def is_refused(path, content, read, expected, *, has_texts):
    """Require the original data, or a refusal by name that leaves the file alone."""
    path.write_bytes(content)
    try:
        found = read(path)
    except gm.GeomechError as error:
        message = str(error)
    else:
        assert_same(found, expected)
        np.testing.assert_equal(found.last, expected.last)
        assert found.log_evidence == expected.log_evidence
        assert repr(found.space) == repr(expected.space)
        if has_texts:
            assert (found.warnings, found.notes) == (expected.warnings, expected.notes)
        return False
    assert path.name in message, message
    assert path.read_bytes() == content
    return True


def main(folder, seed, count):
    warnings.simplefilter("ignore", gm.SamplingWarning)
    rng = np.random.default_rng(seed)
    for name, whole, read in list(originals(folder)):
        (path := folder / f"damaged-{name}").write_bytes(whole)
        # Nothing in a result of format 1 can vouch for the wording of its warnings.
        attempt = partial(is_refused, has_texts=name != "result-1.nc")
        expected, refusals = read(path), 0
        for label, content in damages(whole, rng, count):
            print(name, label, flush=True)
            faulthandler.dump_traceback_later(HANGING, exit=True)
            refusals += attempt(path, content, read, expected)
        assert refusals > count / 8  # the cuts, and some flips


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
