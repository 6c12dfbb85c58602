"""The stages of an iteration, in the order in which engine/loop.py calls them."""
