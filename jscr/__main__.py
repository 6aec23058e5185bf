"""`python -m jscr`."""

from jscr.cli import main

if __name__ == "__main__":
    main()
