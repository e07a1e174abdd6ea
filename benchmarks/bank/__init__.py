"""Jobs of the size that banks run, each written for tape and for JAX."""
