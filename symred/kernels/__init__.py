"""Stage 4: programs as callable kernels and as files."""
