"""What can go wrong between a form and a loaded kernel."""


class FormError(ValueError):
    """A form is not well made. The message speaks of the form, not of the compiler."""


class CompilerError(RuntimeError):
    """The C compiler is missing or failed. The message holds its own words."""
