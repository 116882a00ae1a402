"""`python -m crowdcache` is the `crowdcache` command."""

from crowdcache.cli import main

if __name__ == "__main__":
    main()
