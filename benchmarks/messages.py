"""Messages, bytes and memory of a rank, as the cavity is shared among more ranks than there may be cores.

python benchmarks/messages.py [--refine 4] [--ranks 1 2 4 8]

Open MPI's own monitor counts, so PETSc's messages and those inside reductions are included. The difference
between a longer and a shorter run leaves out set-up and output.
"""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from runs import command

STEP, SHORT, LONG = 0.01, 2, 5


def count(refine: int, ranks: int, steps: int) -> tuple[np.ndarray, dict]:
    """[rank, (bytes, messages)] that were sent, and the summary."""
    with tempfile.TemporaryDirectory() as folder:
        monitor = {"enable": "1", "enable_output": "3", "filename": f"{folder}/sent"}
        environment = os.environ | {f"OMPI_MCA_pml_monitoring_{key}": value for key, value in monitor.items()}
        words = command("cavity", {"mesh.refine": refine, "time.end": steps * STEP}, f"{folder}/result")
        subprocess.run([*words, "--ranks", str(ranks)], check=True, env=environment)
        sent = np.zeros((ranks, 2))
        for file in Path(folder).glob("sent.*.prof"):
            for kind, *fields in (line.split() for line in file.read_text().splitlines() if line):
                if kind in ("E", "I"):  # rank, peer, N, "bytes", N, "msgs"
                    sent[int(fields[0])] += int(fields[2]), int(fields[4])
        if ranks > 1 and not sent.any():
            raise SystemExit("No messages were counted. This needs Open MPI with its monitoring components.")
        return sent, json.loads(Path(folder, "result", "summary.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--refine", type=int, default=4)
    parser.add_argument("--ranks", type=int, nargs="+", default=(1, 2, 4, 8))
    options = parser.parse_args()
    print("| Ranks | DoFs a rank | MB sent a step | Messages a step | Memory of a rank, MB |", flush=True)
    print("|---|---|---|---|---|")
    for ranks in options.ranks:
        (before, _), (after, summary) = (count(options.refine, ranks, steps) for steps in (SHORT, LONG))
        size, messages = (after - before).max(axis=0) / (LONG - SHORT)
        row = f"{summary['dofs'] // ranks:,} | {size / 1e6:.1f} | {messages:.0f}"
        print(f"| {ranks} | {row} | {summary['peak_memory_mb'] / ranks:.0f} |", flush=True)


if __name__ == "__main__":
    main()
