"""What the network minimises."""
