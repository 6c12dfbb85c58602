"""The algorithm in phases trains a fine q first, and then estimates. Start with algorithm.py."""
