"""What goes out: curves, fits, tables and plots."""
