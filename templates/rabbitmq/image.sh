# shellcheck shell=sh disable=SC2154
# --- The brokers' image in this host's Docker ---

# The daemon that Nomad uses, whatever root's own context is.
export DOCKER_HOST=unix:///var/run/docker.sock
unset DOCKER_CONTEXT

# image_state IMAGE: prints a "name value" line for each thing that it finds.
image_state() {
  if ! command -v docker >/dev/null; then
    if [ -S /var/run/docker.sock ] || command -v dockerd >/dev/null; then echo 'docker no-command'; fi
  elif timeout 8 docker version >/dev/null 2>&1; then
    echo 'docker up'
    docker image inspect --format 'architecture {{.Architecture}}' "$1" 2>/dev/null || :
    docker ps --filter "label=warrenctl.keeps=$1" --format 'keeper {{.ID}}'
  elif command -v dockerd >/dev/null; then
    echo 'docker down'
  fi
}

# ask_docker SECONDS REQUEST: prints the daemon's answer to an HTTP request, which is in no program's arguments.
# The daemon drops a request once its input ends, so sleep holds the pipe open until the answer has come.
ask_docker() {
  {
    sh -c 'echo $PPID'
    printf %s "$2"
    exec sleep "$1"
  } 9>&- | {
    read -r sleeper
    timeout $(($1 + 2)) docker system dial-stdio 9>&- | grep -v '"progressDetail"' || :
    kill "$sleeper" 2>/dev/null || :
  }
}

# registry_trust REGISTRY: the CAs that Docker will trust for a registry once it is installed, and any mirror's key.
registry_trust() {
  cat /etc/ssl/certs/ca-certificates.crt "/etc/docker/certs.d/$1"/*.crt 2>/dev/null || :
  grep -os registry-mirrors /etc/docker/daemon.json || :
}

# occupy IMAGE SECONDS OPTION...: Nomad deletes an image that its tasks have left, unless a container runs on it.
occupy() {
  occupied=$1 duration=$2
  shift 2
  quietly docker run --detach --network none --read-only --cap-drop ALL --user 65534 --no-healthcheck \
    --stop-signal KILL --entrypoint sleep "$@" "$occupied" "$duration"
}

# remove_containers FILTER [KEPT]: those that match a filter, but for the ids in KEPT.
remove_containers() {
  for container in $(docker ps --all --quiet --filter "$1"); do
    has_line "${2:-}" "$container" || docker rm --force --volumes "$container" >/dev/null
  done
}

# hold_images SECONDS IMAGE...: for the length of a change. The containers end by themselves if nobody releases them.
hold_images() {
  seconds=$1
  shift
  for image; do
    docker image inspect "$image" >/dev/null 2>&1 || continue
    occupy "$image" "$seconds" --rm --label warrenctl.holds
  done
}

release_images() { remove_containers label=warrenctl.holds; }

# keep_image IMAGE: for good, since Nomad cannot pull it again.
keep_image() {
  component rabbitmq
  # shellcheck disable=SC2016
  remember undo 'docker rm --force --volumes $(docker ps --all --quiet --filter label=warrenctl.keeps) || :'
  remove_containers "label=warrenctl.keeps=$1"
  occupy "$1" 2147483647 --restart always --label "warrenctl.keeps=$1"
}

# keep_only IMAGE: leaves the earlier images to Nomad.
keep_only() {
  remove_containers label=warrenctl.keeps "$(docker ps --all --quiet --filter "label=warrenctl.keeps=$1")"
}

# load_image FILE IMAGE
load_image() {
  said=$(docker load --quiet --input "$1" 2>&1 9>&-) || :
  rm -f "$1"
  docker image inspect "$2" >/dev/null 2>&1 || fail "Docker did not load $2 from the archive:" "$said"
}
