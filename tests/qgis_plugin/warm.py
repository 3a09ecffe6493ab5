"""The real ``geoacs`` program, with its libraries already imported, which saves two seconds on each run.

``warm.py serve SOCKET`` imports them once. ``warm.py SOCKET WORDS…`` then has it fork and run one command,
with the caller's streams, folder and variables.
"""

import json
import os
import socket
import sys


def call(address, words):
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"."], [1, 2])
        server.sendall(json.dumps([words, os.getcwd(), dict(os.environ)]).encode() + b"\n")  # noqa: PTH109
        sys.exit(int(server.recv(8) or 1))


def serve(address):
    import pkgutil
    import signal
    from importlib import import_module

    import geoacs

    for module in pkgutil.walk_packages(geoacs.__path__, "geoacs."):
        if not module.name.startswith(("geoacs.qgis_plugin", "geoacs.data")):
            import_module(module.name)
    for library in ("libpysal.graph", "matplotlib.figure", "openpyxl", "pykrige", "pyogrio", "rasterio"):
        import_module(library)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.create_server(address, family=socket.AF_UNIX) as listener:
        print("ready", flush=True)
        while True:
            with listener.accept()[0] as caller:
                if os.fork() == 0:
                    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                    caller.sendall(b"%d" % answer(caller))
                    os._exit(0)


def answer(caller):
    from geoacs.__main__ import run

    streams = socket.recv_fds(caller, 1, 2)[1]
    sys.stdout, sys.stderr = (os.fdopen(each, "w", buffering=1, encoding="utf-8") for each in streams)
    sys.argv[1:], folder, variables = json.loads(caller.makefile().readline())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    try:
        run()
    except SystemExit as ending:
        return ending.code
    finally:
        sys.stdout.flush()


if __name__ == "__main__":
    serve(sys.argv[2]) if sys.argv[1] == "serve" else call(sys.argv[1], sys.argv[2:])
