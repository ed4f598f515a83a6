"""Sources of rows, the choice of their columns, and the objects that are created from them."""
