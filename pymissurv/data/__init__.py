"""What comes in: tables, formulas and outcomes, checked once and turned into arrays."""
