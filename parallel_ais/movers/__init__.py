"""Movers advance walkers in their windows and fly shots. No later code asks which kind it has."""
