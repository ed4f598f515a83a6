"""Threads, and the cache of compiled kernels."""
