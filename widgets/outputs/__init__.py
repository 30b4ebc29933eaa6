"""What the workbench makes of a fit: its figure, table, code and files."""
