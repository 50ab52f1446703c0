"""A second Python process that generates kernels. It is started afresh: a fork is not safe under MPI."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress

from rheodg.codegen.kernels.recipe import Recipe
from rheodg.codegen.lowering.convention import Signature
from rheodg.codegen.lowering.options import Options


class Helper:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def generate(self, recipe: Recipe, options: Options) -> tuple[str, Signature] | None:
        """None after any failure. The caller then does the work itself, and so meets the real error."""
        with suppress(OSError, EOFError, AttributeError, pickle.PickleError):
            request = pickle.dumps((recipe, options))
            process = self._process = self._process or subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
            assert process.stdin and process.stdout
            process.stdin.write(request)
            process.stdin.flush()
            result: tuple[str, Signature] = pickle.load(process.stdout)
            return result
        return None

    def close(self) -> None:
        if self._process:
            with suppress(OSError), self._process:
                self._process.kill()


def _serve() -> None:
    from rheodg.codegen.compiler import generate

    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        pickle.dump(generate(*pickle.load(sys.stdin.buffer)), replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
