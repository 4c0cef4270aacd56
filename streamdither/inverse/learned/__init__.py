"""Our trained methods, and their weights."""
