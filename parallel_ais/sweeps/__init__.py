"""A sweep runs one problem over the values of a key, with several seeds."""
