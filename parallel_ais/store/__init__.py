"""The run folder: formats, migrations, checkpoints and the lock."""
