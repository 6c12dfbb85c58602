"""These modules check a problem before any long work."""
