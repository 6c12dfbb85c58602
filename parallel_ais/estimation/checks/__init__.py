"""The checks behind a run's verdict."""
