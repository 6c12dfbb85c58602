"""This package says which rank owns what, and sends all messages. It alone imports mpi4py."""
