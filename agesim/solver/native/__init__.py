"""What the compiled code stands on: vector arithmetic, shared records, and the compilation cache."""
