"""Checks, large jobs and the command line."""
