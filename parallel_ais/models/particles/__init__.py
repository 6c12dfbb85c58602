"""The network for particles, which respects the symmetries that they have."""
