"""This package has the loop of a run and the two algorithms that it drives. Start with loop.py."""
