"""A problem file and its overrides, parsed once into a frozen `Definition`."""
