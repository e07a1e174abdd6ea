"""Five invented companies, with quotes and correlations, for `credit example`."""
