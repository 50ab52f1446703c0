"""From elements to a checked, partitioned and batched mesh."""
