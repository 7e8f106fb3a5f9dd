"""Oriented boxes: corners, distances, contact and pictures."""
