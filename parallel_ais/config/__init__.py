"""Settings, presets, and the policy that turns "automatic" into values."""
