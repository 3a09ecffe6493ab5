"""Tables of text and cells: their encoding, layout and numerals."""
