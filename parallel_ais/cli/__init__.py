"""These modules parse the command line and print what its commands find."""
