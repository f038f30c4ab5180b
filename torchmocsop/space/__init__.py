"""Variables, conditions and bounds; encoding and decoding."""
