"""Machine code is kept on disk, so that only the first run compiles it."""
