"""The root's part of the two-way shots: where they start, how many, and what they show."""
