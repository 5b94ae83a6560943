"""Expressions: parsing, scalar products, numerical evaluation and printing."""
