"""Results for people to look at: the terminal report and the heat map."""
