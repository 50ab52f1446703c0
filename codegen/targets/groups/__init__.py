"""The schedule for GPUs: transformations that give a work-group some cells, and its work-items their lines."""
