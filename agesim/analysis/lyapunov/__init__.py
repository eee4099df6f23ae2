"""Tests of a Lyapunov functional along runs."""
