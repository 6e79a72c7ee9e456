"""A user's function as a potential, with its gradient and its checks."""
