"""A checked scenario turned into equations."""
