"""Result files and CSV."""
