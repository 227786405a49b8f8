"""Lets `python -m bubblewatch` run the command line."""

from bubblewatch.cli.main import main

if __name__ == "__main__":
    main()
