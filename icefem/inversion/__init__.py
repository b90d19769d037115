"""Fits a glacier's fields to observations, with gradients from the adjoint of its stress balance."""
