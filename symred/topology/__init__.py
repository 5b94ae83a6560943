"""Stage 1: a user's propagators, completed to a family."""
