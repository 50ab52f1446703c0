"""Kept apart, so that catching it imports no loopy."""


class NoSuchStep(ValueError):
    """The schedule for GPUs has no transformation of that name."""
