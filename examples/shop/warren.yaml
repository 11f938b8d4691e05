# A shop whose checkout sends orders to its billing. docs/first-application.md runs it,
# and docs/services.md its web service.
version: 1
name: shop

ssh:
  user: ops

hosts:
  node1: { address: 192.0.2.11, platform: ubuntu-24.04, roles: [server, worker] }
  node2: { address: 192.0.2.12, platform: ubuntu-24.04, roles: [server, worker] }
  node3:
    address: 192.0.2.13
    platform: ubuntu-24.04
    roles: [server, worker]
    nomad:
      volumes:
        uploads: { path: /srv/uploads, owner: '1000:1000' }

consul:
  toggles: { new-checkout: false }
dns: {}
vault:
  distribution: openbao
pki:
  domain: example.internal
nomad: {}

jobs:
  web:
    secrets: [web/*]
    certificate: { names: [web.example.internal] }
    services: [web]

rabbitmq:
  names: [mq.example.internal] # for clients that cannot resolve .consul
  virtual_hosts: [shop]
  topology:
    shop:
      exchanges:
        orders: { type: topic }
      queues: # quorum queues unless they say otherwise
        billing:
          bindings: [{ exchange: orders, routing_key: 'order.*' }]
        billing-dead: {}
      policies:
        retries:
          pattern: '^billing$'
          definition: { delivery-limit: 5, dead-letter-exchange: '', dead-letter-routing-key: billing-dead }
  applications:
    checkout:
      jobs: [checkout, web] # the Nomad jobs that may act as this application
      permissions:
        shop: { write: '^orders$' }
    billing:
      jobs: [billing]
      permissions:
        shop: { read: '^billing$' }
