"""Packets to measurements: framing, descriptions, placement and the entropy decoder."""
