"""Turns part boxes and meshes into ShapeAssembly programs."""
