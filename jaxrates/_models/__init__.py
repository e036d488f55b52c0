"""The interface of a model, model files, and a package for each family of models."""
