"""Live streams: the server, and what sends to it."""
