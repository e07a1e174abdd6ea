"""All that numba compiles. It is imported on first use, since numba is slow to import."""
