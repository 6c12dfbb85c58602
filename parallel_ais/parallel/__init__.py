"""Who owns what, messages and reductions. The only importer of mpi4py."""
