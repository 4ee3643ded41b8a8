"""The Mesa model, its step, what it asks of a design, the registry, and recording."""
