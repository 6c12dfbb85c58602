"""This package decides where two-way shots start, how many are fired, and what they show."""
