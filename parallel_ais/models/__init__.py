"""This package holds the networks, their inputs, and the committor that is built from them."""
