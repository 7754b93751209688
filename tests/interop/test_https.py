"""Tests HTTPS against OpenSSL, curl and Prometheus, with certificates from the manual's recipe."""

import socket
import ssl
import subprocess
import tomllib
from pathlib import Path

import pytest

from harness.bench import HOST, TIMEOUT, Bench, run_tool, stop, wait_for
from harness.certificates import example, follow_recipe, shell
from harness.prometheus import Prometheus
from harness.rack import BINARY, Rack, Table, probe

TLS = tomllib.loads(example("tls = {"))["rack"]["tls"]
RENEW = example("-out admin.crt")
EXPIRY = "modrack_certificate_expiry_timestamp_seconds"


class Site:
    """A rack with one slave port, and the recipe's files beside its configuration."""

    def __init__(self, bench: Bench, prepare: str = "", **settings: Table | str) -> None:
        """`prepare` is a script that changes the files before the rack starts."""
        self.folder = follow_recipe(bench.folder)
        shell(self.folder, prepare)
        self.scada = bench.port()
        port = {"role": "slave", "listen": f"{HOST}:{self.scada}"}
        modules: dict[str, Table] = {"m": {"model": "mvi56-mcm", "ports": {"scada": port}}}
        keys = {"watch": False, **settings}
        self.rack = Rack(bench, modules, state=self.folder / "state", wrapper=(), **keys)
        self.address = f"{HOST}:{self.rack.http_port}"

    def command(self, line: str, scheme: str = "https") -> list[str]:
        variables = [f"MODRACK_URL={scheme}://{self.address}", "MODRACK_CA_FILE=ca.crt"]
        variables.append("MODRACK_TOKEN_FILE=state/admin.token")
        return ["env", "-C", str(self.folder), *variables, str(BINARY), *line.split()]

    def expect(self, line: str, status: int, says: str, scheme: str = "https") -> None:
        found, text = run_tool(*self.command(line, scheme))
        assert (found, says in text) == (status, True), text

    def served(self) -> str:
        """Returns the certificate that a new connection is shown."""
        return ssl.get_server_certificate((HOST, self.rack.http_port), timeout=TIMEOUT)

    def in_file(self) -> str:
        return (self.folder / "admin.crt").read_text()

    def poll_until_exit(self, process: subprocess.Popen[bytes]) -> None:
        wait_for(lambda: self.poll() and process.poll() is not None)

    def poll(self) -> bool:
        """Reads a register over Modbus TCP, and returns whether that worked."""
        return run_tool("mbpoll", "-1", "-p", str(self.scada), HOST)[0] == 0


@pytest.fixture
def site(bench: Bench) -> Site:
    return Site(bench, tls=TLS)


def test_curl_and_openssl_accept_the_recipe(site: Site) -> None:
    commands = example("curl --cacert").replace("9502", str(site.rack.http_port))
    output = shell(site.folder, f'modrack() {{ "{BINARY}" "$@"; }}\n{commands}')
    assert "mvi56-mcm" in output
    assert output.endswith("ok\n")

    client = f"openssl s_client -connect {site.address} -CAfile ca.crt -verify_return_error"
    client += " -x509_strict -verify_hostname rack1.example -ign_eof"
    for version in ("-tls1_2", "-tls1_3"):
        request = r"printf 'GET /healthz HTTP/1.0\r\n\r\n'"
        assert "200 OK" in shell(site.folder, f"{request} | {client} {version}")
    shell(site.folder, f"! {client} -tls1_1 -cipher DEFAULT@SECLEVEL=0 </dev/null")
    wait_for(lambda: "a TLS handshake failed" in site.rack.log())


def test_plain_http_is_told_to_use_https(site: Site) -> None:
    for path in ("/", "/metrics", "/healthz", "/api/v1/rack"):
        status, body = probe(site.rack.http_port, path, https=False)
        assert (status, "write https://" in body) == (400, True)
    site.expect("write m 0 7", 1, "write https://", scheme="http")
    # This address leads to the same rack, but is not a loopback name.
    site.expect(f"write m 0 7 --url 0.0.0.0:{site.rack.http_port}", 2, "is not https://")
    site.expect("read m 0 --json", 0, "0")
    assert "status=200" not in site.rack.log()


def test_prometheus_scrapes_with_the_example_and_sees_the_expiry(bench: Bench) -> None:
    site = Site(bench, "openssl rand -hex 32 >read.token", tls=TLS, read_token_file="read.token")
    server = Prometheus(bench, [site.address], "prometheus-https.yml")
    wait_for(lambda: bool(server.query(EXPIRY)))
    end = shell(site.folder, "openssl x509 -in admin.crt -noout -enddate").strip().split("=")[1]
    assert float(server.query(EXPIRY)[0]["value"][1]) == ssl.cert_time_to_seconds(end)


def test_every_kind_of_command_works(site: Site, bench: Bench) -> None:
    site.expect("write m 5 1234", 0, "")
    site.expect("backup saved", 0, "modules: 1")
    site.expect("write m 5 0", 0, "")
    site.expect("restore saved", 0, "")
    site.expect("read m 5", 0, "1234")
    # This is more than the buffers of TLS and of the sockets hold.
    (site.folder / "large").write_bytes(b"x" * 2**23)
    site.expect("restore large", 1, "backup")
    status, text = run_tool(*site.command("console m"), stdin="?" * 2000 + "V")
    assert (status, "Console closed. The module keeps running." in text) == (0, True), text[-500:]

    for line in ("watch m scada --count 2", "capture m scada --count 2 traffic.pcapng"):
        output = bench.path("output")
        with output.open("wb") as file:
            viewer = subprocess.Popen(site.command(line), stdout=file, stderr=file)
        bench.callback(stop, viewer)
        site.poll_until_exit(viewer)
        assert viewer.returncode == 0, output.read_text()
    assert (site.folder / "traffic.pcapng").stat().st_size > 0


@pytest.mark.parametrize("line", ["status", "console m", "watch m scada"])
def test_the_command_line_explains_why_it_does_not_trust_a_rack(site: Site, line: str) -> None:
    follow_recipe(site.folder / "other")
    site.expect(f"{line} --ca-file other/ca.crt", 3, '"CN=Plant CA", which is not the CA in')
    names = "is for rack1.example, 192.0.2.10, localhost, 127.0.0.1, and not for rack2.example"
    site.expect(f"{line} --server-name rack2.example", 3, names)
    site.expect(f"{line} --ca-file absent", 2, "the CA file absent cannot be read")
    site.expect(f"{line} --ca-file ca.key", 2, "has a private key but no certificate")


def test_without_a_ca_file_the_systems_cas_are_trusted(site: Site) -> None:
    status = [str(BINARY), "status", "--url", f"https://{site.address}"]
    other = follow_recipe(site.folder / "other")
    assert run_tool("env", f"SSL_CERT_FILE={site.folder}/ca.crt", *status)[0] == 0
    code, text = run_tool("env", f"SSL_CERT_FILE={other}/ca.crt", *status)
    assert (code, "which this PC does not trust" in text) == (3, True), text


def test_stalled_handshakes_block_nobody_and_are_closed(site: Site, bench: Bench) -> None:
    stalled = []
    for _ in range(300):
        client = bench.enter_context(socket.create_connection((HOST, site.rack.http_port), TIMEOUT))
        client.sendall(b"\x16\x03\x01")
        stalled.append(client)
    site.expect("status", 0, "mvi56-mcm")
    # The oldest has made way for a newer client, and the newest is closed by the deadline.
    for client in (stalled[0], stalled[-1]):
        try:
            assert client.recv(1) == b""
        except ConnectionResetError:
            continue


def test_a_reload_turns_https_on_and_off(bench: Bench) -> None:
    site = Site(bench)
    site.expect("status", 3, "it does not speak HTTPS")
    log = bench.path("watch.log")
    with log.open("wb") as file:
        viewer = subprocess.Popen(site.command("watch m scada", "http"), stderr=file)
    bench.callback(stop, viewer)
    wait_for(lambda: "watching" in log.read_text())

    plain = site.rack.config.read_text()
    tls = 'rack = {tls = {cert = "admin.crt", key = "admin.key"}, '
    site.rack.config.write_text(plain.replace("rack = {", tls.replace("admin.key", "ca.key")))
    site.expect("reload", 1, "does not match the certificate", scheme="http")
    site.rack.config.write_text(plain.replace("rack = {", tls))
    site.expect("boot m", 0, "", scheme="http")
    site.expect("reload", 0, "rack.tls", scheme="http")
    site.expect("status", 0, "mvi56-mcm")
    viewer.wait(TIMEOUT)

    site.rack.config.write_text(plain)
    site.expect("reload", 0, "rack.tls")
    site.expect("status", 0, "mvi56-mcm", scheme="http")
    assert site.rack.metric(EXPIRY) == 0


def test_replaced_files_are_served_with_no_reload_and_a_bad_pair_is_not(site: Site) -> None:
    shell(site.folder, f"cp admin.key old.key\n{RENEW}")
    renewed = site.in_file()
    wait_for(site.served, renewed)

    shell(site.folder, f"mkdir next; cd next; cp ../ca.* .\n{RENEW}\nln -sf next/admin.crt ..")
    site.rack.wait_for_metric("modrack_credential_problem", 1, credential="certificate")
    site.expect("status", 0, "does not match the certificate")
    site.expect("reload", 0, "warning: has a key that does not match")
    assert site.served() == renewed
    assert site.rack.log().count("does not match the certificate") == 1

    shell(site.folder, "ln -sf next/admin.key .")
    wait_for(site.served, site.in_file())
    site.rack.wait_for_metric("modrack_credential_problem", 0, credential="certificate")


def test_a_bad_certificate_at_the_start_leaves_the_modules_running(bench: Bench) -> None:
    site = Site(bench, "mv admin.key later.key", tls=TLS)
    assert site.poll()
    assert "admin.key: rack.tls.key: cannot be read" in site.rack.log()
    site.expect("status", 3, "the rack has no usable certificate")
    assert site.rack.get("/api/v1/rack")[0] == 503
    assert probe(site.rack.http_port, "/api/v1/rack", https=False)[0] == 400
    shell(site.folder, "mv later.key admin.key")
    wait_for(site.served, site.in_file())
    site.expect("status", 0, "mvi56-mcm")


def test_the_last_good_configuration_keeps_https(site: Site) -> None:
    site.rack.kill()
    site.rack.config.write_text("not TOML")
    site.rack.start()
    site.expect("status", 0, "last good configuration")


@pytest.mark.parametrize(("shift", "says"), [("-900d", "expired at"), ("+9d", "not valid until")])
def test_wrong_dates_give_a_warning(bench: Bench, shift: str, says: str) -> None:
    out_of_date = f"faketime -f {shift} {RENEW}"
    site = Site(bench, out_of_date, tls=TLS)
    assert site.served() == site.in_file()
    site.expect(f"check {site.rack.config}", 0, says)
    site.expect("status", 3, says)

    shell(site.folder, RENEW)
    valid = site.in_file()
    wait_for(site.served, valid)
    shell(site.folder, out_of_date)
    site.expect("reload", 0, says)
    assert site.served() == valid


def both(command: str) -> str:
    """Returns a script that passes the certificate and the key through a filter."""
    return f"for f in admin.crt admin.key; do ({command}) <$f >new; mv new $f; done"


def with_key(algorithm: str) -> str:
    return RENEW.replace("ec -pkeyopt ec_paramgen_curve:P-256", algorithm)


INTERMEDIATE = f"""
openssl req -x509 -newkey ed25519 -noenc -CA ca.crt -CAkey ca.key -subj /CN=Middle \
  -keyout middle.key -out middle.crt
{RENEW.replace("ca.crt", "middle.crt").replace("ca.key", "middle.key")}
printf %s "$(cat admin.crt)" | cat - middle.crt >chain; mv chain admin.crt
"""
PFX = "openssl pkcs12 -export -in admin.crt -inkey admin.key -passout pass:x -out admin.pfx"
REQUEST = "openssl req -new -key admin.key -subj /CN=rack"
ACCEPTED = {
    "crlf": both(r"sed 's/$/\r/'"),
    "bom": both(r"printf '\xef\xbb\xbf'; cat"),
    "utf-16": both("iconv -t UTF-16"),
    "indented": both("sed 's/^/    /'"),
    "der": "openssl x509 -in admin.crt -outform DER -out c; mv c admin.crt\n"
    "openssl pkey -in admin.key -outform DER -out k; mv k admin.key",
    "from-pfx": f"{PFX}\nopenssl pkcs12 -in admin.pfx -passin pass:x -noenc -out admin.crt\n"
    "cp admin.crt admin.key",
    "old-rsa": with_key("rsa:2048") + "openssl rsa -in admin.key -traditional -out admin.key",
    "p-384": RENEW.replace("P-256", "P-384"),
    "p-521": RENEW.replace("P-256", "P-521"),
    "ed25519": with_key("ed25519"),
    "intermediate": INTERMEDIATE,
}
REFUSED = {
    "cp ca.key admin.key": "rack.tls.key: has a key that does not match",
    "mv admin.key k; mv admin.crt admin.key; mv k admin.crt": "may be swapped",
    "cp admin.crt admin.key": "rack.tls.key: has a certificate but no private key",
    "rm admin.crt": "rack.tls.cert: cannot be read",
    "rm admin.key; mkfifo admin.key": "pipe",
    "truncate -s 2M admin.crt": "larger than 1 MiB",
    "truncate -s 0 admin.key": "is empty",
    "truncate -s 300 admin.crt": "cut short",
    "sed -i 3d admin.crt": "damaged",
    "echo text >admin.crt": "has no certificate",
    "cat ca.crt admin.crt >c; mv c admin.crt": "certificate of a CA",
    f"{REQUEST} -x509 -out admin.crt": "certificate of a CA",
    f"{REQUEST} -out admin.crt": "a request for a certificate",
    f"{REQUEST} -x509 -addext basicConstraints=CA:FALSE -out admin.crt": "lists no host name",
    "openssl pkey -in admin.key -aes128 -passout pass:x -out k; mv k admin.key": "passphrase",
    "openssl ec -in admin.key -aes128 -passout pass:x -out k; mv k admin.key": "passphrase",
    f"{PFX}; cp admin.pfx admin.crt": ".pfx",
    f"{PFX}; cp admin.pfx admin.key": ".pfx",
    RENEW.replace("serverAuth", "clientAuth"): "not meant for a server",
    with_key("rsa:1024"): "2048 to 8192 bits",
    # OpenSSL 3.2 and later need a flag to make a version 1 certificate.
    f"{REQUEST} -config <(printf '[req]\\ndistinguished_name=dn\\n[dn]') -x509 -out admin.crt "
    "$(openssl req -help 2>&1 | grep -o -- -x509v1)": "version 1",
}


@pytest.mark.parametrize("form", ACCEPTED)
def test_files_in_other_forms_are_served(bench: Bench, form: str) -> None:
    Site(bench, ACCEPTED[form], tls=TLS).expect("status", 0, "mvi56-mcm")


@pytest.mark.parametrize(("script", "says"), REFUSED.items(), ids=REFUSED.values())
def test_check_refuses_bad_files_in_words(tmp_path: Path, script: str, says: str) -> None:
    shell(follow_recipe(tmp_path), script)
    (tmp_path / "rack.toml").write_text(example("tls = {"))
    status, text = run_tool("env", "-C", str(tmp_path), str(BINARY), "check", "rack.toml")
    assert (status, says in text.replace(str(tmp_path), "")) == (1, True), text
