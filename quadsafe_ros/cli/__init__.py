"""The quadsafe command."""
