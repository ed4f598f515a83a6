"""Kernels that are completed with an operator's code, written to the cache and imported from there."""
