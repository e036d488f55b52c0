"""What builds the manual: the output of its examples, and its site."""
