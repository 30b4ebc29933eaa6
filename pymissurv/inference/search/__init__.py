"""The search for the highest maximum of a likelihood with errors in its readings."""
