"""This package trains the network, and holds the objectives and the optimisers."""
