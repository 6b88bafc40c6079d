"""Plain NumPy versions of every formula, written for clarity. They never import the package."""
