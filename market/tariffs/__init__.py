"""Retail tariffs: their settings, the presets, prices by step, and charges on the peak."""
