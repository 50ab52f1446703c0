"""The schedule for GPUs: a work-group for some cells, and a work-item for a line of points."""
