"""The parts of benchmarks/race.py: the problems, their meshes, the three entrants, and the standings."""
