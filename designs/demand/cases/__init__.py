"""The cases of the seven demand-response models."""
