# shellcheck shell=sh disable=SC2154
# --- The unseal keys on a server: PATH.cred where systemd can encrypt them, else PATH ---

encrypts() { command -v systemd-creds >/dev/null; }

# keys_state PATH CREDENTIAL SHA256: prints current, missing, unencrypted, exposed, unreadable or stale.
keys_state() {
  stored=$1
  ! encrypts || stored=$1.cred
  if [ "$stored" != "$1" ] && [ -f "$1" ]; then
    echo unencrypted
  elif [ ! -f "$stored" ]; then
    echo missing
  elif ! has_mode "$stored" 600 root:root; then
    echo exposed
  elif ! shares=$(if encrypts; then systemd-creds decrypt --name="$2" "$stored" -; else cat "$stored"; fi 2>/dev/null); then
    echo unreadable
  elif [ "$(printf %s "$shares" | sha256sum)" != "$3  -" ]; then
    echo stale
  else
    echo current
  fi
}

# store_keys PATH CREDENTIAL KEYS: bound to no register of the TPM, since an update of the firmware changes those.
store_keys() {
  if encrypts; then
    encrypted=$(printf %s "$3" | systemd-creds encrypt --name="$2" --tpm2-pcrs= - -) ||
      fail 'systemd-creds could not encrypt the unseal keys, so they were not stored.'
    ensure_secret "$1.cred" 600 root:root none "$encrypted$nl"
    ensure_no_file "$1" none
  else
    ensure_secret "$1" 600 root:root none "$3"
    ensure_no_file "$1.cred" none
  fi
}
