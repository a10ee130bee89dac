"""What the text formats share: bytes to lines, lines to cells, cells to numbers."""
