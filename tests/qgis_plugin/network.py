"""Stand-ins on this computer for what pip meets: the libraries, an office's proxy, and a site that nobody trusts."""

import ssl
import subprocess
import sysconfig
import threading
from base64 import b64decode
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib.metadata import requires, version
from types import SimpleNamespace
from urllib.parse import urlsplit

from packaging.requirements import Requirement

from geoacs.cli.wheel import zipped


def write_wheel(folder, name, number, files, needs=()):
    info = f"{name}-{number}.dist-info"
    metadata = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {number}"]
    members = files | {
        f"{info}/METADATA": "\n".join([*metadata, *(f"Requires-Dist: {need}" for need in needs), ""]),
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/RECORD": "",
    }
    wheel = folder / f"{name}-{number}-py3-none-any.whl"
    wheel.write_bytes(zipped({path: text.encode() for path, text in members.items()}))
    return wheel


def local_libraries(folder):
    """A folder with a wheel for each dependency, which only points at this Python's libraries."""
    folder.mkdir()
    for needed in (each for each in map(Requirement, requires("geoacs")) if each.marker is None):
        name = needed.name.replace("-", "_")
        write_wheel(folder, name, version(needed.name), {f"{name}.pth": sysconfig.get_path("purelib")})
    return folder


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def serving(handler, folder, tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(handler, directory=folder)) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


@contextmanager
def proxy(folder, login):
    """A proxy that forwards nothing. With the right login it answers from ``folder``, and refuses tunnels."""
    logins = []

    class Gate(Quiet):
        def admits(self):
            logins.append(
                b64decode(self.headers.get("Proxy-Authorization", "").removeprefix("Basic ")).decode()
            )
            if logins[-1] != ":".join(login):
                self.send_error(407)
            return logins[-1] == ":".join(login)

        def do_GET(self):
            if self.admits():
                self.path = urlsplit(self.path).path
                super().do_GET()

        def do_CONNECT(self):
            if self.admits():
                self.send_error(403)

    with serving(Gate, folder) as port:
        variables = {"PIP_FIND_LINKS": f"http://127.0.0.1:{port}/", "no_proxy": "", "NO_PROXY": ""}
        yield SimpleNamespace(port=port, logins=logins, variables=variables)


@contextmanager
def untrusted_site(folder):
    """The address of ``folder``, served with a certificate that signs itself and is kept as ``site.pem``."""
    key, certificate = folder / "key.pem", folder / "site.pem"
    make = (
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1".split()
    )
    subprocess.run([*make, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with serving(Quiet, folder, tls) as port:
        yield f"https://127.0.0.1:{port}/"
