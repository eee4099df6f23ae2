"""`python -m agesim` is the command `agesim`."""

from agesim.cli.main import main

if __name__ == "__main__":
    main()
