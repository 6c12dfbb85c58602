"""Networks, features and the committor built from them."""
