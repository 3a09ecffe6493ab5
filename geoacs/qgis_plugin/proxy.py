"""The proxy of QGIS's network settings, as the variables that pip reads."""

from __future__ import annotations

import os
from urllib.parse import quote

from qgis.core import QgsNetworkAccessManager
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtNetwork import QNetworkProxy, QNetworkProxyFactory, QNetworkProxyQuery

# The system may choose its proxy with a script, which needs an address to decide on. It is not contacted.
_AN_OUTSIDE_SITE = "https://plugins.qgis.org"


def proxy_variables() -> dict[str, str]:
    """Empty if QGIS uses no proxy. Call it on the main thread, where QGIS can unlock a stored password."""
    network = QgsNetworkAccessManager.instance()
    proxy = network.fallbackProxy()
    if network.useSystemProxy():
        query = QNetworkProxyQuery(QUrl(_AN_OUTSIDE_SITE))
        proxy = next(iter(QNetworkProxyFactory.systemProxyForQuery(query)), proxy)
    if not (host := proxy.hostName().strip().rpartition("://")[2].rstrip("/")):
        return {}
    scheme = "socks5h" if proxy.type() == QNetworkProxy.ProxyType.Socks5Proxy else "http"
    login = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@" if proxy.user() else ""
    host = f"[{host}]" if host.count(":") > 1 and not host.startswith("[") else host
    address = f"{scheme}://{login}{host}" + (f":{proxy.port()}" if proxy.port() else "")
    direct = [QUrl.fromUserInput(site).host() for site in network.noProxyList()]
    direct.append(os.environ.get("no_proxy") or os.environ.get("NO_PROXY", ""))
    variables = {"HTTP_PROXY": address, "HTTPS_PROXY": address, "NO_PROXY": ",".join(filter(None, direct))}
    # Outside Windows, a name in small letters is another variable, and counts for more.
    return variables if os.name == "nt" else variables | {name.lower(): variables[name] for name in variables}
