"""The cache of machine code is never stale, and never in the way."""

import importlib
import shutil
import sys
from pathlib import Path

import pytest
from support import posix_only

import geomech

HELPER = """
from copied.jit import inlined

@inlined
def constant():
    return {}
"""
CALLER = """
from copied.helper import constant
from copied.jit import kernel

@kernel
def answer():
    return constant()
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A package of one kernel and its helper, compiled as geomech's are."""
    (folder := tmp_path / "copied").mkdir()
    for source in Path(geomech.__file__).with_name("_kernels").glob("*.py"):
        text = source.read_text().replace("geomech._kernels", "copied")
        (folder / source.name).write_text(text)
    (folder / "helper.py").write_text(HELPER.format(1))
    (folder / "caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    return folder


def imported():
    """The kernel, as a new process would have it."""
    for name in [name for name in sys.modules if name.split(".")[0] == "copied"]:
        del sys.modules[name]
    return importlib.import_module("copied.caller").answer


def run():
    """Its value, and whether its code came from the disk."""
    kernel = imported()
    return kernel(), bool(kernel.stats.cache_hits)


def test_an_edit_to_a_helper_in_another_file_is_noticed(folder):
    assert [run(), run()] == [(1, False), (1, True)]
    (folder / "helper.py").write_text(HELPER.format(2))
    assert [run(), run()] == [(2, False), (2, True)]


@pytest.mark.parametrize(
    "damage",
    [lambda code: b"", lambda code: code[:-99], lambda code: code[:-99] + bytes(99)],
    ids=["empty", "cut", "overwritten"],
)
def test_a_damaged_cache_is_made_again(folder, damage):
    run()
    for path in (folder / "__pycache__").iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(1, False), (1, True)]


@posix_only
def test_a_full_disk_costs_only_the_cache(folder):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        first = run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [first, run(), run()] == [(1, False), (1, False), (1, True)]


def test_a_folder_that_cannot_be_used_any_more(folder):
    kernel = imported()
    shutil.rmtree(folder / "__pycache__")
    (folder / "__pycache__").touch()
    assert kernel() == 1
