export const LOOPBACK = '127.0.0.1';
/** Where systemd-resolved answers. */
export const STUB = '127.0.0.53';
/** Put on a host's loopback interface, for its containers. Docker's own addresses differ from host to host. */
export const CONTAINER_ADDRESS = '169.254.53.53';

export const NETWORK_SERVICE = 'warrenctl-dns';
/** There while that service is started. */
export const NETWORK_UNDO = '/run/warrenctl-dns.undo';

/** Every file that some method writes, by the service that reads it. */
export const PATHS = {
  network: {
    program: '/usr/local/lib/warrenctl/dns-network',
    unit: '/etc/systemd/system/warrenctl-dns.service',
    init: '/etc/init.d/warrenctl-dns',
    refresh: '/usr/local/lib/warrenctl/dns-refresh',
  },
  unbound: {
    main: '/etc/unbound/unbound.conf',
    settings: '/etc/unbound/unbound.conf.d/warrenctl.conf',
    domain: '/etc/unbound/unbound.conf.d/warrenctl-consul.conf',
    reverse: '/etc/unbound/unbound.conf.d/warrenctl-reverse.conf',
    upstreams: '/etc/unbound/unbound.conf.d/warrenctl-upstreams.conf',
    defaults: '/etc/default/unbound',
  },
  dnsmasq: {
    settings: '/etc/dnsmasq.d/warrenctl.conf',
    reverse: '/etc/dnsmasq.d/warrenctl-reverse.conf',
  },
  resolved: {
    // Drop-ins are read in the order of their names, and this one has to empty the others' lists.
    settings: '/etc/systemd/resolved.conf.d/zz-warrenctl.conf',
    reverse: '/etc/systemd/resolved.conf.d/zz-warrenctl-reverse.conf',
    anchors: '/etc/dnssec-trust-anchors.d/warrenctl.negative',
  },
  libc: {
    resolvConf: '/etc/resolv.conf',
    head: '/etc/resolvconf/resolv.conf.d/head',
    resolvconfHook: '/etc/resolvconf/update.d/warrenctl',
    udhcpc: '/etc/udhcpc/udhcpc.conf',
    udhcpcBound: '/etc/udhcpc/post-bound/warrenctl',
    udhcpcRenew: '/etc/udhcpc/post-renew/warrenctl',
    dhclientOnApt: '/etc/dhcp/dhclient-enter-hooks',
    dhclientOnApk: '/etc/dhclient-enter-hooks',
    dhcpcd: '/etc/dhcpcd.enter-hook',
  },
};

export const DAEMON_JSON = '/etc/docker/daemon.json';
