"""Scripts and recipes: exporting and applying them."""
