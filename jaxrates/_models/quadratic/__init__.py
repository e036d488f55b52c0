"""The regime-switching quadratic model."""
