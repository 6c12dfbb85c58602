"""The algorithm. Start with loop.py."""
