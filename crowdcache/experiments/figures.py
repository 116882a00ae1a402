"""Moved to `crowdcache.figures`."""

from crowdcache.figures import *  # noqa: F403
