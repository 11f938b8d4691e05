#!/bin/sh
# Puts conda-forge's RabbitMQ, which is in /opt/rabbitmq, where Debian's would be. It runs inside the root.
set -eu

mkdir -p /usr/lib/rabbitmq
ln -s /opt/rabbitmq/lib/rabbitmq/sbin /usr/lib/rabbitmq/bin
for program in epmd erl erl_call escript; do ln -s "/opt/rabbitmq/bin/$program" /usr/local/bin/; done
sed -i 's/^SYS_PREFIX=.*/SYS_PREFIX=/' /usr/lib/rabbitmq/bin/rabbitmq-defaults
rm -rf /opt/rabbitmq/lib/perl5 /opt/rabbitmq/lib/erlang/lib/*/src /opt/rabbitmq/share /opt/rabbitmq/include /opt/rabbitmq/man
