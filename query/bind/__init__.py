"""From a tree, or a Python expression, to a typed plan."""
