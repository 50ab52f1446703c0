"""From a file's elements to a `CoarseMesh`. `files.read_mesh` is the way in."""
