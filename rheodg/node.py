"""The memory that this node grants: its own, or less in a container or a batch job."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}  # by the type of file system


def memory_limit(process: Path = Path("/proc/self")) -> int:
    """In bytes."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError):
        for file in _limit_files(process):
            with suppress(OSError, ValueError):  # without a limit, the file is missing or says "max"
                memory = min(memory, int(file.read_text()))
    return memory


def _limit_files(process: Path) -> Iterator[Path]:
    """Of the process's control group and all above it: Slurm limits the job, and runs tasks further down."""
    groups = {}
    for line in os.fsdecode((process / "cgroup").read_bytes()).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(name)
    for line in os.fsdecode((process / "mountinfo").read_bytes()).split("\n"):
        mount, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) in groups:
            root, place = mount.split(" ")[3:5]  # a container mounts only its own part of the tree
            group = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else Path()
            yield from (Path(place, level, _LIMIT_FILES[kind]) for level in (group, *group.parents))
