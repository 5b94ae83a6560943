"""Whole amplitudes at points: their crossings, their numerators and the digits of their sum."""
