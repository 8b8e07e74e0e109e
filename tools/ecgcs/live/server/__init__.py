"""The server: stores packets from many sensors, and decodes them on demand and for a live view."""
