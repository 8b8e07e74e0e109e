"""The server's store: packets, tokens and the audit log, in SQLite or PostgreSQL."""
