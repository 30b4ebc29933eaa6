"""The likelihood, as moves for the engine: on visits and in continuous time alike."""
