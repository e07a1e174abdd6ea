"""Looking at a tape: listings, graphs, and the causes of NaNs and zeros."""
