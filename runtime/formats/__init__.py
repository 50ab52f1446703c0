"""From a mesh file to elements and named faces. `table` lists the readers."""
