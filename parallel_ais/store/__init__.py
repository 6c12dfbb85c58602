"""These modules keep the run folder: its formats, migrations, checkpoints and lock."""
