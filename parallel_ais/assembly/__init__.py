"""From a `Definition` to a `Problem`, and the checks that it is sound."""
