"""What can be wrong with a form."""


class FormError(ValueError):
    """A form is not well made. The message speaks of the form, not of the compiler."""
