"""Files of other programs: Kira's, and tables of points."""
