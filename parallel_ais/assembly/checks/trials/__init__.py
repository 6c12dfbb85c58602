"""These trials time a user's forces, and test that they are a gradient, repeat and conserve energy.
Only `check` makes them, so a run's count of force calls never includes them."""
