"""icefem."""
