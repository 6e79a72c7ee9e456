import subprocess
import sys

PROGRAM = """
import logging, numpy
had_trapz = hasattr(numpy, "trapz")
import geomech
root = logging.getLogger()
assert (root.level, root.handlers) == (logging.WARNING, [])
assert hasattr(numpy, "trapz") == had_trapz
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
assert geomech.SO(3).manifold.dim == SpecialOrthogonal(3).dim
import sys
# tqdm.auto warns as it loads, in a notebook that has no widgets.
slow = {"matplotlib", "dask", "jax", "arviz", "arviz_stats", "xarray", "tqdm.auto"}
assert not slow & set(sys.modules)
"""


def test_import_is_silent_and_leaves_no_trace():
    trapz_is_deprecated = "ignore:`trapz`:DeprecationWarning"
    command = [sys.executable, "-W", "error", "-W", trapz_is_deprecated, "-c", PROGRAM]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
