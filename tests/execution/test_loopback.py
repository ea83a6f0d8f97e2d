"""A fit on a private Ray tries no address but loopback, traced where no other could answer."""

import ipaddress
import re
import shutil
import subprocess

import pytest

import lsbvar
from tests.execution import runs

ISOLATED = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
TRACED = [
    "strace",
    "-f",
    "--seccomp-bpf",
    "-qq",
    "-e",
    "trace=connect,bind,sendto,sendmsg,sendmmsg",
]
ADDRESS = re.compile(
    r'sin6?_port=htons\((\d+)\), (?:sin_addr=inet_addr\(|[^}]*?inet_pton\(AF_INET6, )"([^"]+)"'
)


def trace(tmp_path, code, *args):
    """Every (address, port) that `code` and its descendants bind, connect or send to."""
    missing = [tool for tool in ("unshare", "ip", "strace") if shutil.which(tool) is None]
    if missing:
        pytest.skip(f"the network trace needs {' and '.join(missing)}")
    prefix = [*ISOLATED, *TRACED, "-o", str(tmp_path / "trace")]
    trial = subprocess.run([*prefix, "true"], capture_output=True, text=True)
    if trial.returncode:
        pytest.skip(f"no traced network namespace can be made here: {trial.stderr.strip()}")
    process = runs.python(code, *args, prefix=prefix)
    _, err = process.communicate()
    assert process.returncode == 0, err
    text = (tmp_path / "trace").read_text()
    found = ADDRESS.findall(text)
    assert len(found) == text.count("sa_family=AF_INET"), "an address was not understood"
    return {(host, int(port)) for port, host in found}


def foreign(endpoints):
    def is_loopback(host):
        address = ipaddress.ip_address(host)
        return (getattr(address, "ipv4_mapped", None) or address).is_loopback

    # A name look-up counts, since a resolver on loopback would pass it on.
    return {(host, port) for host, port in endpoints if not is_loopback(host) or port == 53}


def test_the_trace_sees_a_child_that_listens_on_every_interface(tmp_path):
    code = """
import os, socket
if os.fork():
    os.wait()
else:
    socket.socket().bind(("", 4321))
"""
    assert foreign(trace(tmp_path, code)) == {("0.0.0.0", 4321)}


def test_a_private_ray_stays_on_loopback(tmp_path, unbroken):
    code = """
import sys, ray, lsbvar  # Ray is imported first, as in a notebook: too early for any setting
from tests.execution import runs
import warnings; warnings.filterwarnings("error", ".*Running on threads instead")
lsbvar.fit(runs.panel(), **runs.FIXED, runner="ray", out=sys.argv[1])
"""
    endpoints = trace(tmp_path, code, tmp_path / "run")
    assert len(endpoints) > 4
    assert foreign(endpoints) == set()
    runs.assert_same_run(lsbvar.load(tmp_path / "run").tree, unbroken)
