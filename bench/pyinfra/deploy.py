from pyinfra import host
from pyinfra.facts.server import Command
from pyinfra.operations import files, server, systemd
from pyinfra.operations.util import any_changed

CONSUL = "/usr/local/bin/consul"


def put(entry):
    path = entry["path"]
    return files.put(
        name=f"Write {path}",
        src=host.data.source + path,
        dest=path,
        mode=entry["mode"][1:],
        user=entry["owner"],
        group=entry["group"],
        create_remote_dir=False,
    )


server.user("consul", system=True, home="/var/lib/consul", ensure_home=False, shell="/usr/sbin/nologin")
files.directory("/var/lib/consul", mode="700", user="consul", group="consul")
for folder in host.data.folders:
    files.directory(folder["path"], mode=folder["mode"][1:])

consul = [put(entry) for entry in host.data.consul_files]
dns = [put(entry) for entry in host.data.dns_files]

# Reading the installed version is quicker than hashing the program.
if host.data.consul_version not in (host.get_fact(Command, f"{CONSUL} version || true") or ""):
    consul.append(files.put(src=host.data.consul_binary, dest=CONSUL, mode="755", create_remote_dir=False))

server.shell(f"{CONSUL} validate /etc/consul.d", _if=any_changed(*consul))
systemd.service("consul", restarted=True, daemon_reload=True, _if=any_changed(*consul))
server.shell("until ss -Hltn sport = 8501 | grep -q .; do sleep 0.1; done", _timeout=90, _if=any_changed(*consul))
systemd.service("systemd-resolved", restarted=True, _if=any_changed(*dns))

for service in ("consul", "systemd-resolved"):
    systemd.service(service, running=True, enabled=True)
