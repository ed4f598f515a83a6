"""The objects that the file holds, with their tables and views."""
