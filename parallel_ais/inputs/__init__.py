"""Problem files, tables and structures, and the checks on them."""
