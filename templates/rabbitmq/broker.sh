# shellcheck shell=sh disable=SC2154
# --- The broker on this host, reached without Nomad, Vault or Consul. `data` is its volume ---

find_broker() { broker=$(docker ps -q --filter name=^rabbitmq- --filter "volume=$data" 2>/dev/null | head -n 1); }

# in_broker SECONDS COMMAND...: without a cookie, RabbitMQ's tools would write a new one.
in_broker() {
  seconds=$1
  shift
  [ -n "${broker:-}" ] || find_broker
  [ -n "$broker" ] || fail 'No broker runs there.'
  # shellcheck disable=SC2016
  timeout "$seconds" docker exec "$broker" \
    sh -c '[ -s /var/lib/rabbitmq/.erlang.cookie ] || { echo No broker runs there. >&2 && exit 1; }
      [ ! -f "$0" ] || export ERL_INETRC="$0"; exec "$@"' /tmp/warrenctl/inetrc "$@" 9>&-
}

# evaluate SECONDS EXPRESSION VALUE...: with the program in $evaluator. The broker keeps each name that it has seen, so few are used.
evaluate() {
  seconds=$1
  shift
  # shellcheck disable=SC2016
  in_broker "$seconds" sh -c 'ERL_CRASH_DUMP_SECONDS=0 exec erl -noinput +S 1 -boot no_dot_erlang $RABBITMQ_CTL_ERL_ARGS \
    -kernel logger_level none -name "warrenctl-$(($$ % 1024))@${RABBITMQ_NODENAME#*@}" -hidden -dist_listen false -start_epmd false \
    -eval "$0" -extra "$@"' "$evaluator" "$@"
}

# print_broker ALLOCATIONS CLUSTER_PORT CLIENT_PORT EXPRESSION: how it stands and, unless it takes clients, its log.
print_broker() {
  echo "now $(date +%s)"
  find_broker
  [ -z "$broker" ] || echo "started $(docker inspect -f '{{.State.StartedAt}}' "$broker" 2>/dev/null)"
  stat -c 'booted %Y' "$data"/mnesia/*.pid 2>/dev/null || :
  ! listening "$2" || echo "view $( (evaluate 20 "$4") 2>/dev/null | tr -cd 'a-zA-Z0-9+/=')"
  if listening "$3"; then echo serves && return; fi
  # shellcheck disable=SC2012
  log=$(ls -t "$1"/*/alloc/logs/rabbitmq.stdout.* 2>/dev/null | head -n 1)
  [ -z "$log" ] || tail -n 1500 "$log" | cut -c 1-400 | sed 's/^/log /'
}

# Nomad starts it again a few seconds later.
kill_broker() {
  find_broker
  [ -z "$broker" ] || docker kill "$broker" >/dev/null 2>&1 || :
  within 30 has_no_broker || fail 'The broker did not stop.'
}

has_no_broker() { [ -z "$broker" ] || [ -z "$(docker ps -q --filter "id=$broker")" ]; }

# copy_aside NAME: the broker stands still meanwhile, so the copy is what a power cut would have left.
copy_aside() {
  find_broker
  [ -z "$broker" ] || docker pause "$broker" >/dev/null 2>&1 || kill_broker
  status=0
  (set_aside cp "$data" "$1" mnesia) || status=$?
  [ -z "$broker" ] || docker unpause "$broker" >/dev/null 2>&1 || :
  return "$status"
}

# What `rabbitmqctl force_boot` leaves for Mnesia, which then does not wait for the other brokers at its next start.
force_boot() {
  for folder in "$data"/mnesia/*/; do
    [ ! -f "$folder/schema.DAT" ] || put_data "${folder%/}" force_load ''
  done
}
