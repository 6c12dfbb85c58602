"""This package parses a problem file and its overrides, once, into a frozen `Definition`."""
