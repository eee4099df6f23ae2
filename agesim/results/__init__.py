"""Result files, CSV and plots."""
