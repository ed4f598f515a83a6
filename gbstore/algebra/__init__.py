"""Value types, scalar expressions, operators and semirings."""
