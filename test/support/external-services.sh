#!/bin/sh
# Starts Consul, Vault and Nomad on a lab host as their own operator might have, with no help from warrenctl:
# a private CA, ACLs, and a Vault that already has a root CA, a KV mount and an Erlang cookie.
# With "true" after the address, Vault is OpenBao with a namespace, and Nomad takes a token for it.
set -eu
address=$1
is_older=$2
mkdir -p /srv/own/rabbitmq && cd /srv/own

until_it_works() { timeout 90 sh -c "until $1; do sleep 0.3; done"; }

key='-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
# shellcheck disable=SC2086
{
  openssl req -x509 $key -subj /CN=Private -keyout ca.key -out ca.pem
  openssl req -x509 $key -subj /CN=own -CA ca.pem -CAkey ca.key -keyout key.pem -out cert.pem \
    -addext basicConstraints=CA:FALSE -addext "subjectAltName=IP:$address,IP:127.0.0.1"
}

cat >consul.hcl <<EOT
server = true
bootstrap = true
data_dir = "/srv/own/consul"
disable_update_check = true
bind_addr = "$address"
addresses { https = "0.0.0.0" }
ports { https = 8501 }
cert_file = "/srv/own/cert.pem"
key_file = "/srv/own/key.pem"
performance { raft_multiplier = 1 }
acl {
  enabled = true
  default_policy = "deny"
  tokens {
    master = "$CONSUL_HTTP_TOKEN"
    default = "$CONSUL_HTTP_TOKEN"
  }
}
EOT
systemd-run --unit consul /usr/local/bin/consul agent -config-file=/srv/own/consul.hcl

cat >vault.hcl <<EOT
listener "tcp" {
  address = "$address:8443"
  tls_cert_file = "/srv/own/cert.pem"
  tls_key_file = "/srv/own/key.pem"
}
EOT
systemd-run --unit vault /usr/local/bin/vault server -dev -dev-no-store-token -dev-root-token-id="$VAULT_TOKEN" -config=/srv/own/vault.hcl
export VAULT_ADDR="https://$address:8443" VAULT_CACERT=/srv/own/ca.pem
if $is_older; then
  until_it_works 'vault namespace create shop'
  export VAULT_NAMESPACE=shop
  vault secrets enable -path=secret kv-v2
else
  until_it_works 'vault read secret/config'
fi
vault secrets enable -max-lease-ttl=20000h pki
vault write -field=certificate pki/root/generate/internal common_name='Older Root' ttl=20000h >older-root.pem
until_it_works 'vault kv put secret/rabbitmq/cookie cookie=OLDERCOOKIEOLDERCOOKIE'
login='default_identity { aud = ["vault.io"] }'
if $is_older; then
  echo 'path "auth/token/*" { capabilities = ["read", "update"] }
path "sys/capabilities-self" { capabilities = ["update"] }' | vault policy write nomad-server -
  vault write auth/token/roles/nomad-cluster disallowed_policies=nomad-server orphan=true period=1h
  login=$(printf 'namespace = "shop"\ncreate_from_role = "nomad-cluster"\ntoken = "%s"' \
    "$(vault token create -orphan -period=1h -policy=nomad-server -field=token)")
fi

cat >nomad.hcl <<EOT
data_dir = "/srv/own/nomad"
datacenter = "basement"
region = "north"
disable_update_check = true
advertise {
  http = "$address"
  rpc = "$address"
  serf = "$address"
}
server {
  enabled = true
  bootstrap_expect = 1
}
client {
  enabled = true
  options { "fingerprint.denylist" = "env_aws,env_gce,env_azure,env_digitalocean" }
  host_volume "queues" { path = "/srv/own/rabbitmq" }
}
acl { enabled = true }
tls {
  http = true
  ca_file = "/srv/own/ca.pem"
  cert_file = "/srv/own/cert.pem"
  key_file = "/srv/own/key.pem"
}
consul { checks_use_advertise = true }
vault {
  enabled = true
  address = "$VAULT_ADDR"
  ca_file = "/srv/own/ca.pem"
  $login
}
EOT
systemd-run --unit nomad /usr/local/bin/nomad agent -config=/srv/own/nomad.hcl
export NOMAD_ADDR="https://$address:4646" NOMAD_CACERT=/srv/own/ca.pem
until_it_works 'nomad acl bootstrap >bootstrap'
sed -n 's/^Secret ID *= //p' bootstrap >nomad-token
NOMAD_TOKEN=$(cat nomad-token) nomad namespace apply messaging
