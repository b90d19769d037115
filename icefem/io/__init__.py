"""Result files. Everything here is serial NumPy: the caller picks the ranks."""
