"""Run the Python code in the first argument, in a process that lacks what Windows lacks.

This can show that we ask for nothing of POSIX. It cannot show how Windows itself behaves.
"""

import contextlib
import ctypes
import importlib
import os
import signal
import sys
import warnings

import numpy as np

# Other packages have code of their own for Windows, which would not run here. So they come first.
OTHERS = """argparse concurrent.futures.thread flint gzip hashlib importlib.metadata mpmath
multiprocessing scipy.linalg scipy.optimize scipy.spatial scipy.special shutil subprocess sympy
tempfile tqdm uuid yaml zipfile"""
MISSING = {
    os: """chown fchmod fchown fork getgid getpgid getuid geteuid killpg mkfifo nice pread
    register_at_fork sched_getaffinity sched_setaffinity setsid sync sysconf uname wait4
    O_DIRECTORY O_NONBLOCK""",
    signal: "SIGALRM SIGCHLD SIGHUP SIGPIPE SIGQUIT SIGUSR1 alarm pthread_sigmask setitimer",
}


def open_files():
    for name in os.listdir("/proc/self/fd"):
        with contextlib.suppress(OSError):
            yield os.readlink(f"/proc/self/fd/{name}")


def refuse(event, arguments):
    """What Windows does not allow."""
    if event in ("os.rename", "os.remove"):
        paths = arguments[: 2 if event == "os.rename" else 1]
        assert not set(map(os.path.realpath, paths)) & set(open_files()), f"{paths} is open"
    elif event == "open" and isinstance(path := arguments[0], str) and "w" in (arguments[1] or ""):
        assert not set(path) & set('<>:"|?*'), f"{path} is no name for a file"
    elif event == "ctypes.dlopen" and arguments[0] is None:
        raise TypeError("Windows has no library of the whole process")


if __name__ == "__main__":
    for name in OTHERS.split():
        importlib.import_module(name)
    for name in ("fcntl", "grp", "pwd", "pty", "resource", "termios", "tty"):
        sys.modules[name] = None
    for module, names in MISSING.items():
        for name in names.split():
            delattr(module, name)
    sys.platform = "win32"
    ctypes.c_long, ctypes.c_ulong = ctypes.c_int32, ctypes.c_uint32
    np.long, np.longdouble, np.clongdouble = np.int32, np.float64, np.complex128
    warnings.filterwarnings("error", category=EncodingWarning, module="symred|codegen")
    sys.addaudithook(refuse)
    exec(sys.argv[1])
