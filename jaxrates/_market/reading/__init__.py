"""From a file to a table: sheets of text, the block of data in one, its series, and their units."""
