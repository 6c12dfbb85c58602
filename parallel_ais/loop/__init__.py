"""The algorithm in epochs, and apart from it the rules that tune it."""
