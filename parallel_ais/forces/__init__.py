"""Forces that another program computes, and the integrators that step a system under them."""
