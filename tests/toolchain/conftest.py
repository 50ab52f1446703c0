from input.test_commands import rheodg  # noqa: F401
