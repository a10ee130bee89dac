"""One module for each family of files; its `read(path)` returns their columns."""
