"""Support for the compiled kernels: arrays, vectors, compilation and threads."""
