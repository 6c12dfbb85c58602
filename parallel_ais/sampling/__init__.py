"""Windows, random streams, moves, swaps and shots."""
