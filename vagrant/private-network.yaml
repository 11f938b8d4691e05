# Goes after warren.yaml, with VirtualBox and libvirt. SSH arrives through NAT or a management network there, so each
# machine gets a second address for the cluster. Hyper-V cannot set addresses, and does without this file.
hosts:
  node1: { advertise: 192.168.56.11 }
  node2: { advertise: 192.168.56.12 }
  node3: { advertise: 192.168.56.13 }
  edge1: { advertise: 192.168.56.21 }
