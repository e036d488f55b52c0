"""The engine of paths: it moves nodes forward."""
