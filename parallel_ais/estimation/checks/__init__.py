"""These checks decide a run's verdict."""
