# shellcheck shell=sh
# --- A Debian package starts its service as it is installed, unless policy-rc.d forbids it ---

policy=/usr/sbin/policy-rc.d

allow_starts() {
  ! grep -qs 'Written by warrenctl' "$policy" || rm "$policy"
  ! exists "$policy.before-warrenctl" || mv "$policy.before-warrenctl" "$policy"
}

forbid_starts() {
  allow_starts
  ! exists "$policy" || mv "$policy" "$policy.before-warrenctl"
  printf '%s\n' '#!/bin/sh' '# Written by warrenctl while it builds an image.' 'exit 101' >"$policy"
  chmod 755 "$policy"
}
