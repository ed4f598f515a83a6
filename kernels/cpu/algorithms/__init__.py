"""Fused kernels, each a faster way to one algorithm's answer."""
