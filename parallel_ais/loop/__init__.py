"""The loop of a run, and the two algorithms that take their turns in it. Start with loop.py."""
