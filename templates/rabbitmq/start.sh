#!/bin/sh
set -eu

# Docker's default for open files is either too low for a broker, or so high that Erlang's tables take gigabytes.
# shellcheck disable=SC3045
ulimit -n 65536 2>/dev/null || ulimit -n "$(ulimit -H -n)"

# Erlang wants its cookie in the home folder. In the environment, it would show in the broker's arguments.
chmod 700 /var/lib/rabbitmq
(umask 077 && cat /secrets/erlang.cookie >/var/lib/rabbitmq/.erlang.cookie)

exec docker-entrypoint.sh rabbitmq-server
