"""The loop nests, which are the same for every cell, and the recipes that name them."""
