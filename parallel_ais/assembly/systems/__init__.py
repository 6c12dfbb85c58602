"""Problems with a [system] section."""
