"""Results, and the ways to look at them: tables, the terminal report and the heat map."""
