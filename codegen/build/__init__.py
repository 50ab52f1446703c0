"""From a recipe to a loaded library: the C compiler, and the cache."""
