"""The network for particles respects the symmetries that they have."""
