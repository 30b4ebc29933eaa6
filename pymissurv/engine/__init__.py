"""The one likelihood for subjects who move between states that are seen only through tests."""
