"""From text to a tree. Nothing here reads the catalog or runs anything."""
