"""The `setup` service of the repository's docker-compose.yml: a new run for eight devices.

That file cannot know the user's uid. So this runs as root, and gives the run folder to the user and
the parts that containers mount to the image's group.
"""

import itertools
import os
import shutil
import stat
import sys
from pathlib import Path

from crowdcache.deploy.folder import IMAGE_USER, lay_out, mounted
from crowdcache.deploy.services import services
from crowdcache.scenario import Scenario, prepare

DEVICES = 8


def main(path: Path, users_file: Path) -> None:
    user = users_file.stat()
    if path.exists():
        _move_aside(path)
    folder = lay_out(prepare(Scenario(agents=DEVICES)), path)
    if path.parent.stat().st_uid == 0:  # the engine has made it, in order to mount it
        os.chown(path.parent, user.st_uid, user.st_gid)
    for made in (path, *path.rglob("*")):
        os.chown(made, user.st_uid, user.st_gid)
    for shared in (p for service in services(folder) for p in mounted(folder, service)):
        os.chown(shared, user.st_uid, IMAGE_USER)
        shared.chmod(shared.stat().st_mode | (stat.S_IRWXG if shared.is_dir() else stat.S_IRGRP))
    print(f"Drew {DEVICES} devices and their keys into {path}")


def _move_aside(path: Path) -> None:
    if all(found.is_dir() for found in path.rglob("*")):
        shutil.rmtree(path)  # only the empty mount points that an engine makes
        return
    names = (path.with_name(f"{path.name}-{number}") for number in itertools.count(1))
    earlier = path.rename(next(name for name in names if not name.exists()))
    print(f"The earlier run is now {earlier}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
