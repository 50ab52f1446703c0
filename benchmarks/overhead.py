"""Where the processor time of a small, warm `rheodg run` goes, from the start of Python to its end.

Without arguments it runs a Carreau fluid in the cavity: 14,016 DoFs, 40 steps. Others go to `rheodg run`.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

CAVITY = """
mesh.box = { lower = [0, 0, 0], upper = [1, 1, 1], cells = [4, 4, 4] }
fluid = { law = "carreau", nu_0 = 0.1, nu_inf = 0.001, lambda = 1, n = 0.5 }
boundary.ymax = { type = "velocity", velocity = ["sin(pi*t/2)^2 * 16*x*(1-x)*z*(1-z)", 0, 0] }
boundary.default.type = "wall"
method.degree = 3
time = { end = 1, step = 0.025 }
"""
# The command line, with a clock for each part. The innermost part gets the time.
CLOCKED = """
import builtins, sys, time

spent, parts, since = {"imports": 0, "set-up": 0, "steps": 0, "output": 0}, ["set-up"], 0

def charge():
    global since
    spent[parts[-1]] += -since + (since := time.process_time())

def clocked(part, function):
    def call(*arguments, **options):
        charge()
        parts.append(part)
        try:
            return function(*arguments, **options)
        finally:
            charge()
            parts.pop()
    return call

def import_once(*arguments, **options):
    builtins.__import__ = plain_import  # the imports within it need no clock
    try:
        return clocked("imports", plain_import)(*arguments, **options)
    finally:
        builtins.__import__ = import_once

def load_and_clock(*arguments):
    case = load_case(*arguments)
    from rheodg.job import Job

    for part, name in (("steps", "take_steps"), ("output", "write_frame"), ("output", "finish")):
        setattr(Job, name, clocked(part, getattr(Job, name)))
    return case

plain_import, builtins.__import__ = builtins.__import__, import_once
import json
from rheodg.cli import main, run

load_case, run.load_case = run.load_case, load_and_clock
try:
    main()
finally:
    print(json.dumps(spent))
"""


def measure(python: str, arguments: list[str]) -> dict[str, float]:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [python, "-P", "-c", CLOCKED, "run", *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    whole = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    if done.returncode:
        sys.exit(done.stderr)
    parts = json.loads(done.stdout)
    rest = {"Gmsh and exit": whole - sum(parts.values()), "all but steps": whole - parts["steps"]}
    return parts | rest | {"whole process": whole}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="runs after the one that warms the caches")
    parser.add_argument("--against", metavar="PYTHON", help="that of another install, which runs in turn")
    options, arguments = parser.parse_known_args()
    pythons = {"this": sys.executable} | ({"other": options.against} if options.against else {})
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cavity.toml").write_text(CAVITY)
        arguments = [*(arguments or [f"{folder}/cavity.toml"]), "--output", f"{folder}/out", "--overwrite"]
        rounds = [
            {name: measure(python, arguments) for name, python in pythons.items()}
            for _ in range(1 + options.repeats)
        ][1:]
    print(f"{'median seconds':16}" + "".join(f"{name:>8}" for name in pythons))
    for part in rounds[0]["this"]:
        print(
            f"{part:16}" + "".join(f"{median(each[name][part] for each in rounds):8.2f}" for name in pythons)
        )


if __name__ == "__main__":
    main()
