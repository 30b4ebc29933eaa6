"""The kinds of control that a panel is made of."""
