# Managed by warrenctl. Nomad's default range is in use in this host's network.
client {
  bridge_network_subnet = "@RANGE@"
}
