"""Calling objectives, and checking what comes back."""
