"""The limits of control groups, in trees laid out as the kernel shows them."""

import os

import pytest

from rheodg.node import memory_limit

PHYSICAL = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
# Each version's lines in /proc/self/cgroup and mountinfo, its file, and its word for no limit
VERSIONS = {
    1: (
        "9:cpuset:/other\n4:memory:{}\n0::/\n",
        "cgroup cgroup rw,memory",
        "memory.limit_in_bytes",
        2**63 - 4096,
    ),
    2: ("0::{}\n", "cgroup2 cgroup2 rw,nsdelegate", "memory.max", "max"),
}


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("group", "root", "limits", "expected"),
    [
        ("/slurm/job_7/step_0", "/", {"slurm/job_7/step_0": 3000, "slurm/job_7": 5000}, 3000),
        ("/slurm/job_7/step_0", "/", {"slurm/job_7/step_0": None, "slurm/job_7": 5000, "slurm": 9000}, 5000),
        ("/slurm/job_7", "/", {"slurm/job_7": None, "slurm/job_8": 1000}, PHYSICAL),
        ("/", "/", {".": 4000}, 4000),
        ("/docker/abc", "/docker/abc", {".": 4000}, 4000),
        ("/docker/abc/job:1", "/docker/abc", {".": 4000, "job:1": 2000}, 2000),
    ],
)
def test_the_least_limit_on_the_way_to_the_root_counts(version, group, root, limits, expected, tmp_path):
    membership, system, file, unlimited = VERSIONS[version]
    (tmp_path / "cgroup").write_text(membership.format(group))
    (tmp_path / "mountinfo").write_text(
        f"23 1 8:1 / / rw - ext4 /dev/sda1 rw\n36 23 0:33 {root} {tmp_path}/tree rw shared:9 - {system}\n"
    )
    for level, limit in limits.items():
        (tmp_path / "tree" / level).mkdir(parents=True, exist_ok=True)
        (tmp_path / "tree" / level / file).write_text(f"{limit or unlimited}\n")
    assert memory_limit(tmp_path) == expected


def test_without_control_groups_it_is_the_nodes_memory(tmp_path):
    assert memory_limit(tmp_path) == PHYSICAL
