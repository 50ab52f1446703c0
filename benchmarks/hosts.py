"""Runs a case across two hosts, made of network namespaces, and compares the answer with one rank's.

python benchmarks/hosts.py [--python ENV/bin/python ...] [--cells 3000]

Needs root, iproute2 and util-linux. Each Python brings its own MPI, whose mpiexec lies beside it.
The hosts are joined by one veth pair and reach nothing else. They share the files, as over NFS, but each has
its own name, shared memory, temporary files and kernel cache. Ranks start through a stand-in for ssh.
"""

import argparse
import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE
from typing import Any

from runs import command
from spread import STEP, differences, write_case

from rheodg.cli.launch import OPEN_MPI_SETTINGS

HOSTS = {f"rheodg-{os.getpid()}-{letter}": f"10.77.0.{number}" for number, letter in enumerate("ab", 1)}
FIRST, LINK = next(iter(HOSTS)), "veth0"
STEPS, RTOL, AGREEMENT = 4, 1e-11, 1e-7
PATIENCE = 600  # seconds

# Like ssh, it skips options, passes on no environment, and gives the rest to a shell.
SSH = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
host=$1; shift
exec ip netns exec "$host" unshare --uts --ipc --mount sh -ec '
    echo "$0" > /proc/sys/kernel/hostname
    mount --bind {folder}/hosts /etc/hosts
    mount --bind {folder}/"$0"/shm /dev/shm
    mount --bind {folder}/"$0"/home {folder}/home
    cd {folder}/home
    exec env -i PATH={path} HOME={folder}/home TMPDIR={folder}/home sh -c "$*"' "$host" "$@"
"""


def ip(words: str) -> str:
    return subprocess.run(["ip", *words.split()], check=True, stdout=PIPE, text=True).stdout


def remove(host: str) -> None:
    for process in ip(f"netns pids {host}").split():  # which a run that hangs leaves behind
        with suppress(ProcessLookupError):
            os.kill(int(process), signal.SIGKILL)
    ip(f"netns delete {host}")


@contextmanager
def two_hosts(folder: Path) -> Iterator[None]:
    names = "".join(f"{address} {host}\n" for host, address in HOSTS.items())
    (folder / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
    (folder / "open-mpi-hosts").write_text("".join(f"{host} slots=1\n" for host in HOSTS))
    (folder / "mpich-hosts").write_text("".join(f"{host}:1\n" for host in HOSTS))
    (folder / "ssh").write_text(SSH.format(folder=folder, path=f"/usr/sbin:/sbin:{os.defpath}"))
    (folder / "ssh").chmod(0o755)
    (folder / "home").mkdir()
    with ExitStack() as removal:
        for host in HOSTS:
            for own in ("home", "shm"):
                (folder / host / own).mkdir(parents=True)
            ip(f"netns add {host}")
            removal.callback(remove, host)
        ip(f"-n {FIRST} link add {LINK} type veth peer name {LINK} netns {list(HOSTS)[1]}")
        for host, address in HOSTS.items():
            ip(f"-n {host} address add {address}/24 dev {LINK}")
            for link in ("lo", LINK):
                ip(f"-n {host} link set {link} up")
        while any(link["operstate"] != "UP" for link in links()):  # or MPI would not find it
            time.sleep(0.1)
        yield


def links() -> list[dict[str, Any]]:
    return [json.loads(ip(f"-n {host} -json -statistics link show {LINK}"))[0] for host in HOSTS]


def traffic() -> list[int]:
    """The bytes that each host has sent through the link."""
    return [link["stats64"]["tx"]["bytes"] for link in links()]


def on_first_host(folder: Path, words: list[str]) -> str:
    """Returns the output. The log goes to ours."""
    settings = {
        **OPEN_MPI_SETTINGS,
        "PRTE_MCA_plm_ssh_agent": folder / "ssh",
        "PRTE_MCA_prte_default_hostfile": folder / "open-mpi-hosts",
        "OMPI_MCA_plm_rsh_agent": folder / "ssh",  # its version 4
        "OMPI_MCA_orte_default_hostfile": folder / "open-mpi-hosts",
        "OMPI_MCA_mpi_yield_when_idle": 1,  # both hosts have the same cores
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": 1,  # likewise
        "HYDRA_LAUNCHER": "ssh",
        "HYDRA_LAUNCHER_EXEC": folder / "ssh",
        "HYDRA_HOST_FILE": folder / "mpich-hosts",
    }
    line = shlex.join(["exec", "env", *(f"{name}={value}" for name, value in settings.items()), *words])
    with subprocess.Popen([folder / "ssh", FIRST, line], stdin=DEVNULL, stdout=PIPE, text=True) as job:
        try:
            printed = job.communicate(timeout=PATIENCE)[0]
        finally:
            job.terminate()
    if job.returncode:
        raise SystemExit(f"{printed}{shlex.join(words)} ended with status {job.returncode}.")
    return printed


def halves(python: Path, case: Path, output: Path) -> list[list[str]]:
    """The commands of a run that stops halfway, and of one that resumes it."""
    runs = (command(str(case), {"time.end": steps * STEP}, str(output)) for steps in (STEPS // 2, STEPS))
    return [[str(python), *words[1:], "--resume"] for words in runs]


def across(folder: Path, case: Path, python: Path, output: Path) -> bool:
    """Half the steps on two ranks under mpiexec, and the rest on three with `--ranks`. Prints a row."""
    mpiexec, before = str(python.with_name("mpiexec")), traffic()
    half, whole = halves(python, case, output)
    on_first_host(folder, [mpiexec, "-n", "2", *half])
    on_first_host(folder, [*whole, "--ranks", "3"])
    sent = [after - earlier for earlier, after in zip(before, traffic())]
    apart = differences(output, folder / "alone").values()
    ask = "from mpi4py import MPI; name, version = MPI.get_vendor(); print(name, '%d.%d.%d' % version)"
    name = on_first_host(folder, [str(python), "-c", ask]).strip()
    row = [name, *(f"{size / 1e6:.1f}" for size in sent), *(f"{each:.1e}" for each in apart)]
    print(f"| {' | '.join(row)} |", flush=True)
    return max(apart) < AGREEMENT and min(sent) > (output / "checkpoint.h5").stat().st_size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--python", type=Path, nargs="+", default=[Path(sys.executable)])
    parser.add_argument("--cells", type=int, default=3000)
    options = parser.parse_args()
    if os.geteuid():
        raise SystemExit("Only root can make network namespaces.")
    with tempfile.TemporaryDirectory() as name, two_hosts(folder := Path(name)):
        case = write_case(folder, options.cells, RTOL)
        for words in halves(Path(sys.executable), case, folder / "alone"):  # time.end has a say in the method
            on_first_host(folder, words)
        print("| MPI | MB sent by one host | by the other | Velocity's difference | Pressure's |")
        print("|---|---|---|---|---|")
        verdicts = [
            across(folder, case, python.absolute(), folder / f"across-{number}")
            for number, python in enumerate(options.python)
        ]
        kernels = [len(list((folder / host).rglob("*.so"))) for host in HOSTS]
        print(f"The hosts have built {kernels[0]} and {kernels[1]} kernels.")
    if not all(verdicts):
        raise SystemExit(f"An answer differs by more than {AGREEMENT}, or too little has crossed the link.")


if __name__ == "__main__":
    main()
