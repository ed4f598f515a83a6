"""Typed, immutable nodes that know no engine, and the calls that build them."""
