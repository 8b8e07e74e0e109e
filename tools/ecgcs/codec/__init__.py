"""The codec's Python interface: recordings to streams, and back."""
