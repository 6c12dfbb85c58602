"""Settings, the driver, checkpoints and result files."""
