// Every package list of the lab. A change here rebuilds what it affects on the next run.

export type Suite = 'forky' | 'trixie' | 'bullseye';

const BARE = ['openssh-server', 'sudo', 'ca-certificates', 'iproute2', 'procps', 'netbase'];

const LIKE_UBUNTU = [
  'mount',
  'passwd',
  'netplan.io',
  'ufw',
  'sudo-rs',
  'rust-coreutils',
  'logrotate',
  'libpam-systemd',
  'libseccomp2',
];

/** What a host has when it first boots. */
export const ROOTS = {
  'debian-13': { suite: 'trixie', packages: [...BARE, 'systemd-sysv', 'systemd-resolved', 'dbus'] },
  'debian-11': { suite: 'bullseye', packages: [...BARE, 'systemd-sysv', 'dbus'] },
  'ubuntu-like': { suite: 'forky', packages: [...BARE, 'systemd-sysv', 'systemd-resolved', 'dbus', ...LIKE_UBUNTU] },
  openrc: { suite: 'trixie', packages: [...BARE, 'openrc', 'sysvinit-core', 'busybox', 'ifupdown'] },
} satisfies Record<string, { suite: Suite; packages: string[] }>;

/** Added to the OpenRC root by `dhcp:`. */
export const DHCP_CLIENTS = { udhcpc: ['udhcpc'], dhclient: ['isc-dhcp-client'], dhcpcd: ['dhcpcd-base'], static: [] };

/** Added to a root by `docker: true`. */
export const DOCKER: Record<Suite, string[]> = {
  forky: ['docker.io', 'docker-cli', 'containernetworking-plugins'],
  trixie: ['docker.io', 'docker-cli', 'containernetworking-plugins'],
  bullseye: ['docker.io', 'containernetworking-plugins'],
};

const TOOLS = ['iptables', 'unbound', 'curl', 'unzip', 'gnupg', 'gpgv', 'ufw', 'musl', 'bind9-dnsutils'];

/** What `apt-get install` can find inside a host. The packages of one entry must not conflict with each other. */
export const OFFERED: Record<Suite, string[][]> = {
  forky: [[...TOOLS, ...DOCKER.forky]],
  trixie: [
    [
      ...TOOLS,
      ...DOCKER.trixie,
      'opendoas',
      'age',
      'musl-dev',
      'tcc',
      'dnsmasq',
      'logrotate',
      'nftables',
      'needrestart',
    ],
    ['resolvconf'],
    Object.values(DHCP_CLIENTS).flat(),
  ],
  bullseye: [[...TOOLS, ...DOCKER.bullseye], ['resolvconf'], ['isc-dhcp-client', 'dhcpcd5', 'udhcpc']],
};

/** What the machine itself needs, by a file that shows it is there. */
export const MACHINE = {
  '/usr/bin/mmdebstrap': 'mmdebstrap',
  '/usr/share/keyrings/debian-archive-keyring.gpg': 'debian-archive-keyring',
  '/usr/bin/apt-ftparchive': 'apt-utils',
  '/usr/bin/systemd-nspawn': 'systemd-container',
  '/usr/sbin/dnsmasq': 'dnsmasq-base',
  '/bin/ip': 'iproute2',
  '/usr/bin/ssh': 'openssh-client',
  '/usr/bin/openssl': 'openssl',
  '/usr/bin/unzip': 'unzip',
  '/usr/bin/curl': 'curl',
  '/usr/bin/pip3': 'python3-pip',
};
