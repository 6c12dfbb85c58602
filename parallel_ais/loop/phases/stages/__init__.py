"""These are the stages of an iteration, which phases/algorithm.py calls in order."""
