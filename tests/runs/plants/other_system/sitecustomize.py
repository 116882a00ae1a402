"""Shows our packages, and no library, the standard modules as they are on `OTHER_SYSTEM`."""

import builtins
import ctypes
import os
import resource
import warnings

SYSTEM = os.environ["OTHER_SYSTEM"]
OURS = ("crowdcache", "med_agent", "med_input", "med_wire", "mobility", "orchestrator")
MOST_FILES = 200
O_BINARY = os.O_NOCTTY  # a flag that does nothing here
opened_as_text = {}

LINUX_ONLY = {
    "os": "sched_setscheduler sched_getaffinity sched_setaffinity sched_param SCHED_BATCH pipe2 "
    "eventfd memfd_create pidfd_open posix_fallocate posix_fadvise fdatasync O_TMPFILE waitid",
    "resource": "prlimit",
    "select": "epoll",
    "selectors": "EpollSelector",
    "signal": "sigtimedwait sigwaitinfo pidfd_send_signal",
    "time": "CLOCK_BOOTTIME",
}
UNIX_ONLY = {
    "os": "fork killpg pread pwrite geteuid getegid getuid getgid chown fchown fchmod getpriority "
    "setpriority PRIO_PROCESS nice setsid getpgid WNOHANG O_NONBLOCK O_NOFOLLOW O_CLOEXEC sysconf "
    "uname mkfifo statvfs getloadavg set_blocking register_at_fork",
    "select": "poll",
    "selectors": "PollSelector",
    "signal": "SIGKILL SIGHUP SIGSTOP SIGCONT SIGTSTP SIGCHLD SIGPIPE SIGALRM SIGQUIT SIGUSR1 "
    "pthread_sigmask alarm setitimer",
    "socket": "AF_UNIX",
    "time": "clock_gettime tzset",
}
UNIX_MODULES = ("resource", "fcntl", "pwd", "grp", "termios", "tty", "pty")


def listdir(path):
    return os.listdir("/absent" if str(path).startswith("/proc") else path)


def open_file(path, flags, *rest):
    descriptor = os.open(path, flags, *rest)
    opened_as_text[descriptor] = None if flags & O_BINARY else path
    return descriptor


def write(descriptor, data):
    assert not (path := opened_as_text.get(descriptor)), f"Windows would change the bytes of {path}"
    return os.write(descriptor, data)


def load_library(name):
    if SYSTEM == "win32":
        raise TypeError("argument of type 'NoneType' is not iterable")
    return ctypes.Structure  # which has none of glibc's functions


def set_limit(kind, limits):
    if not 0 <= limits[0] <= MOST_FILES:
        raise ValueError("current limit exceeds maximum limit")
    resource.setrlimit(kind, (limits[0], resource.getrlimit(kind)[1]))


REPLACED = {
    "ctypes": {"CDLL": load_library},
    "os": {"listdir": listdir},
    "resource": {"getrlimit": lambda _: (64, resource.RLIM_INFINITY), "setrlimit": set_limit},
    "sys": {"platform": SYSTEM},
}
if SYSTEM == "win32":
    REPLACED["os"].update(name="nt", O_BINARY=O_BINARY, open=open_file, write=write)
    warnings.filterwarnings("error", category=EncodingWarning, module="|".join(OURS))


def disguise(module):
    name = module.__name__
    absent = f"{LINUX_ONLY.get(name, '')} {UNIX_ONLY.get(name, '') * (SYSTEM == 'win32')}".split()

    class Disguised:
        __name__ = "disguised"

        def __getattr__(self, key):
            if key in absent:
                raise AttributeError(f"module {name!r} has no attribute {key!r}")
            return REPLACED.get(name, {}).get(key) or getattr(module, key)

        def __setattr__(self, key, value):
            setattr(module, key, value)

    return Disguised()


def import_as_elsewhere(name, globals=None, locals=None, fromlist=(), level=0):
    module = real_import(name, globals, locals, fromlist, level)
    if ((globals or {}).get("__package__") or "").partition(".")[0] not in OURS:
        return module
    if SYSTEM == "win32" and name in UNIX_MODULES:
        raise ModuleNotFoundError(f"No module named {name!r}")
    return disguise(module) if name in {*LINUX_ONLY, *UNIX_ONLY, *REPLACED} else module


real_import, builtins.__import__ = builtins.__import__, import_as_elsewhere
