"""The policy chooses a value for everything that the settings leave open."""
