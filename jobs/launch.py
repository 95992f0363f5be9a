"""The application for spark-submit. It takes the arguments of the `nodecover` command."""

from nodecover.cli import main

if __name__ == "__main__":
    main()
