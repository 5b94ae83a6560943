"""Sums of diagrams that bring their own denominators: from text to families and their
numerators."""
