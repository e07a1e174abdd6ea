"""Files in and out. `grid` reads any source into cells; each reader finds its layout there."""
