"""These modules build the problems that have a [system] section."""
