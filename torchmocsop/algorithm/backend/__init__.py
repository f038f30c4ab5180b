"""Compilation, and the forms of a kernel that only a compiler or one device wants."""
