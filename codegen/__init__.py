"""The form compiler."""
