"""Joins packets and recovery: whole windows, time axes and live decoding, with their gaps."""
