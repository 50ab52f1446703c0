"""Each kind of kernel, written as a loopy program."""
