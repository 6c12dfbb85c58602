"""An objective is what the network minimises."""
