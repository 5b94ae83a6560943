"""What can go wrong while building a program."""


class CodegenError(Exception):
    """A program is too large, or its compiler is missing or fails."""
