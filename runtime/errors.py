"""The two ways a run ends badly. Each message names the cause and the mend."""


class InputError(ValueError):
    """The case, mesh or command line is wrong (exit status 2)."""


class RunError(RuntimeError):
    """The run itself failed (exit status 1)."""


class Diverged(RunError):
    """A solve failed or the time step collapsed. All ranks raise it together."""
