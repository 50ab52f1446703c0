"""What can go wrong between a kernel's source and its library."""


class CompilerError(RuntimeError):
    """The C compiler is missing or failed. The message holds its own words."""
