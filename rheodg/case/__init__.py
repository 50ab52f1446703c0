"""The case file: reading, checking and converting it. `model.Case` is the way in."""
