# The machines that the Vagrantfile makes, and the stack on them.
version: 1
name: vagrant
ssh:
  config_file: .vagrant/ssh-config # the Vagrantfile writes it, with `vagrant ssh-config`
hosts:
  node1: { platform: ubuntu-22.04, roles: [server, worker] }
  node2: { platform: ubuntu-22.04, roles: [server, worker] }
  node3: { platform: ubuntu-22.04, roles: [server, worker] }
  edge1: { platform: alpine-3.19 }
consul: {}
dns: {}
vault: {}
pki:
  domain: example.internal
nomad: {}
rabbitmq:
  nodes: 3
