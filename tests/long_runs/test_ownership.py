"""A checkpoint belongs to one run, whatever else happens at its path."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pytest
from runs import PINNED, Counter, assert_same, run
from support import posix_only, short_runs

import geomech as gm

pytestmark = short_runs
HERE = Path(__file__).parent

# It forks a worker that outlives it, waits for a line, and dies within a write.
DOOMED = """
import os, signal, sqlite3, sys, warnings
from runs import run
warnings.simplefilter("ignore")
connect, writes = sqlite3.connect, []
def spy(statement):
    if statement.startswith("INSERT INTO arrays") and "'stats'" in statement:
        writes.append(statement)
        if len(writes) == 2:
            if not os.fork():
                os.read(int(sys.argv[2]), 1)
                os._exit(0)
            print("running", flush=True)
            input()
        if len(writes) == 3:
            os.kill(os.getpid(), signal.SIGKILL)
def watched(*arguments, **options):
    database = connect(*arguments, **options)
    database.execute("PRAGMA cache_size = 1")  # so that half the write is on disk
    database.set_trace_callback(spy)
    return database
sqlite3.connect = watched
run(checkpoint=sys.argv[1], checkpoint_interval=0)
"""


@cache
def unbroken(rng=7):
    return run(counter := Counter(), rng=rng), counter.calls


def outcome(path):
    """What a second run on the path raises, and how often it calls its target."""
    counter = Counter()
    try:
        run(counter, checkpoint=path, strength=5.0)
    except gm.GeomechError as error:
        return str(error), counter.calls
    return "", counter.calls


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """What the job left, and what came of a rival while it ran. Its worker lives on."""
    path = tmp_path_factory.mktemp("killed") / "run.checkpoint"
    waits, releases = os.pipe()
    with subprocess.Popen(
        [sys.executable, "-c", DOOMED, path, str(waits)],
        cwd=HERE.parent,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        pass_fds=[waits],
    ) as job:
        assert job.stdout.readline() == b"running\n"
        rival = outcome(path)
        job.stdin.write(b"\n")
    assert job.returncode == -signal.SIGKILL
    journal = Path(f"{path}-journal").read_bytes()
    assert any(journal[:8])  # so SQLite would roll it back
    yield SimpleNamespace(path=path, rival=rival, journal=journal)
    os.close(releases)
    os.close(waits)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


def at_call(number, action):
    """A hook that acts once."""
    counter = Counter()

    def hook():
        counter()
        if counter.calls == number:
            action()

    return hook


@posix_only
def test_a_second_job_is_refused_before_it_calls_its_target(killed):
    message, calls = killed.rival
    assert "run.checkpoint is in use by another run" in message
    assert calls == 0


@posix_only
def test_killed_in_the_middle_of_a_write(killed):
    expected, calls = unbroken()
    assert_same(run(counter := Counter(), checkpoint=killed.path), expected)
    assert counter.calls < calls / 2
    assert list(killed.path.parent.iterdir()) == [killed.path]


@posix_only
@pytest.mark.parametrize("restored", [False, True], ids=["deleted", "restored"])
def test_a_stale_journal_stays_out_of_another_file(killed, path, restored):
    if restored:
        run(checkpoint=path, rng=8, draws=10)
    Path(f"{path}-journal").write_bytes(killed.journal)
    for _ in range(2):
        assert_same(run(checkpoint=path, rng=8), unbroken(8)[0])


@posix_only
def test_a_second_thread_is_refused_through_a_link(path, tmp_path):
    (link := tmp_path / "link").symlink_to(path)
    found = []
    with ThreadPoolExecutor(1) as thread:
        hook = at_call(1, lambda: found.extend(thread.submit(outcome, link).result()))
        assert_same(run(hook, checkpoint=path), unbroken()[0])
    assert "in use by another run" in found[0]
    assert found[1] == 0


def test_deleted_in_mid_run_it_is_written_again(path):
    expected, calls = unbroken()
    assert_same(run(at_call(calls - 20, path.unlink), checkpoint=path), expected)
    written = path.read_bytes()
    assert_same(run(checkpoint=path), expected)
    assert path.read_bytes() == written  # so nothing was left to do


@pytest.mark.parametrize("intruder", ["checkpoint", "text"])
def test_replaced_in_mid_run_the_other_file_is_left_alone(path, tmp_path, intruder):
    other = tmp_path / "other"
    if intruder == "text":
        other.write_text("notes")
    else:
        run(checkpoint=other, rng=8, draws=2)
    hook = at_call(unbroken()[1] - 20, lambda: shutil.copy(other, path))
    with pytest.raises(gm.GeomechError, match=r"run\.checkpoint was replaced"):
        run(hook, checkpoint=path)
    assert path.read_bytes() == other.read_bytes()


def version(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


def test_format_1_is_migrated_whole_or_not_at_all(path, monkeypatch):
    from geomech.sampling import _tables

    def full(*_):
        raise OSError("No space left on device")

    original = HERE / "fixtures" / "sampling-1.checkpoint"
    shutil.copy(original, path)
    with monkeypatch.context() as patch:
        patch.setattr(_tables, "write_batch", full)
        with pytest.raises(gm.GeomechError, match="intact"):
            run(checkpoint=path, **PINNED)
    assert path.read_bytes() == original.read_bytes()
    assert list(path.parent.iterdir()) == [path]
    first = run(checkpoint=path, draws=8, **PINNED)
    assert version(path) == _tables.VERSION
    longer = run(checkpoint=path, **PINNED)
    assert_same(first, longer, 8)
    assert_same(gm.load(HERE / "fixtures" / "result-1.nc"), longer, 4)


def test_a_batch_that_goes_back_is_saved_as_it_goes_on(path, monkeypatch):
    from geomech.sampling import _checkpoint

    expected, calls = unbroken()
    with pytest.raises(ZeroDivisionError):
        run(Counter(calls - 20, ZeroDivisionError), checkpoint=path)
    read = _checkpoint.from_stored
    with monkeypatch.context() as patch:  # to the end of warm-up
        patch.setattr(
            _checkpoint, "from_stored", lambda *a: replace(read(*a), iteration=40)
        )
        again = run(checkpoint=path, draws=3)
    assert (again.draws["size"] != expected.draws["size"][:, :3]).any()
    assert_same(again, run(checkpoint=path), 3)
