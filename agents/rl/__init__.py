"""Learned sampling rules under the certified stop. Playing needs NumPy; training, PyTorch."""
