"""What every model is made of, and the three engines that serve them all: paths, values and the filter."""
