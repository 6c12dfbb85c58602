"""What is solved: space, potential, dynamics and states, and the built-in problems."""
