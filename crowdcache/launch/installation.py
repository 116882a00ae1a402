"""What is installed on a machine, so that a host with something else is named before a run."""

import hashlib
import sys

import crowdcache
from crowdcache.launch.children import ROOT
from med_input.code import OUR_PACKAGES


def installation() -> dict[str, str]:
    """Our `version`, a digest of our `source`, since installs from git share a version, and the
    version of `python`."""
    digest = hashlib.sha256()
    for package in OUR_PACKAGES:
        for path in sorted((ROOT / package).rglob("[!.]*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return {
        "version": crowdcache.__version__,
        "source": digest.hexdigest()[:8],
        "python": "{}.{}".format(*sys.version_info),
    }
