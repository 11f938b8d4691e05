# shellcheck shell=sh disable=SC2154
# --- What keeps a worker's Docker from running Nomad's tasks ---

expect_no_podman() {
  command -v docker >/dev/null && package_installed podman-docker || return 0
  obstacle docker.podman "The docker command is podman's, and Nomad needs Docker's own daemon." \
    "Remove the package podman-docker. Podman itself can stay, and the distribution's Docker is installed beside it."
  # shellcheck disable=SC2034
  conflict_is_named=true
}

expect_docker_service() {
  for unit in docker.service docker.socket; do
    [ -c "/etc/systemd/system/$unit" ] || [ -c "/run/systemd/system/$unit" ] || continue
    # A unit of one's own may do without the socket.
    [ "$unit" = docker.service ] || [ ! -f /etc/systemd/system/docker.service ] || continue
    # A socket that was masked while it listened stays dead until it is restarted.
    obstacle docker.masked "$unit is masked, so Docker cannot start." \
      "Run \"systemctl unmask $unit\" and \"systemctl restart $unit\"."
  done
  dockerd=$(command -v dockerd) || return 0
  service_exists docker ||
    obstacle docker.no-service "$dockerd has no service for the whole host, as when Docker is rootless or started by hand." \
      "Add a service named docker that runs it as root. Or move it off root's PATH, and the distribution's Docker is installed."
}

# The brokers use the host's network, which Docker refuses to a container in a user namespace.
expect_no_remap() {
  refusal='so Docker refuses the host networking that the brokers need.'
  hidden='Images and containers that were made under it are then no longer listed.'
  if dockerd_flag --userns-remap; then
    obstacle docker.userns-remap "dockerd has the flag --userns-remap ($flag_source), $refusal" "Remove the flag, then $restart_docker. $hidden"
    return
  fi
  dockerd_flag --config-file || flag_value=/etc/docker/daemon.json
  [ -f "$flag_value" ] && read_file "$flag_value" || return 0
  case $text in *'"userns-remap"'*) text=${text#*'"userns-remap"'} ;; *) return 0 ;; esac
  case ${text%%[,\}]*} in
    *\"?*\"*) obstacle docker.userns-remap "$flag_value has userns-remap, $refusal" "Remove that setting, then $restart_docker. $hidden" ;;
  esac
}

expect_docker() {
  expect_no_snap
  command -v dockerd >/dev/null || expect_no_podman
  expect_docker_service
  expect_no_remap
}
