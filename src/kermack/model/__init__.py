"""The model language. A document is read, checked, and expanded into a system of equations."""
