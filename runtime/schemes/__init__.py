"""Time steps and steady solves, over named fields."""
