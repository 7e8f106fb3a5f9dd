"""ShapeAssembly: its dialects, its executor, and shapes to try them on."""
