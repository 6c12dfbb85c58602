"""The policy: values for all that the settings leave to be chosen."""
