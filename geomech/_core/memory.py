"""How much memory this process may use."""

import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def memory_limit() -> tuple[int, str]:
    """The tightest limit in bytes, with words that say whose it is."""
    limits = [(int(psutil.virtual_memory().total), "this machine has")]
    limits += [(size, "this container or job may use") for size in _group_limits()]
    if sys.platform != "win32":
        import resource

        size = resource.getrlimit(resource.RLIMIT_AS)[0]
        if size != resource.RLIM_INFINITY:
            limits.append((size, "ulimit -v allows this process"))
    return min(limits)


def _group_limits() -> Iterator[int]:
    """The limits of this process's control group and all its ancestors, v1 or v2."""
    for line in _read(_MEMBERSHIP).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:
            root, name = _CONTROL_GROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _CONTROL_GROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        # A container may see its own group as the root, under the host's path or not.
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            if (text := _read(root / folder / name).strip()).isdecimal():
                yield int(text)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
