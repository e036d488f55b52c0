"""A file becomes a table of cells, whatever its form. What the cells mean is for each reader to say."""
