"""The algorithm that spares force calls, and the rules that tune it. Start with algorithm.py."""
