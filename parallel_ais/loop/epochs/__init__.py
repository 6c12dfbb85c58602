"""The algorithm in epochs spares force calls, and these rules tune it. Start with algorithm.py."""
