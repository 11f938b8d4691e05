#!/bin/sh
# Erlang wants its cookie in the home folder. In the environment, it would show in the broker's arguments.
set -eu
(umask 077 && cat /secrets/erlang.cookie >/var/lib/rabbitmq/.erlang.cookie)
chmod 700 /var/lib/rabbitmq
exec docker-entrypoint.sh rabbitmq-server
