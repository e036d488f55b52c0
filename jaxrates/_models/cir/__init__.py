"""The square-root process of Cox, Ingersoll and Ross."""
