"""The market designs, a folder each. The catalogue finds them as it finds a user's plug-in."""
