# shellcheck shell=sh disable=SC2034,SC2154
# --- Programs, from WARRENCTL_FILES or from signed releases ---

DISTRUST='No program was installed. The file is damaged or was changed: fetch it again from the publisher.'

# Succeeds where the user has supplied this file.
is_supplied() { [ -n "$supplies" ] && [ -f "$supplies/$1" ]; }

# take_supplied NAME: an executable of the user's own, which is not checked against anything.
take_supplied() {
  is_supplied "$1" || return 1
  ln -s "$supplies/$1" "$scratch/$1" &&
    sha256sum <"$supplies/$1" | cut -d ' ' -f 1 >"$scratch/$1.identity"
}

# is_installed COMPONENT PATH IDENTITY
is_installed() { home=$records/$1 && has_binary "$2" "$3"; }

# keep_installed COMPONENT PATH VERSION: the configuration names a file of its own, so no release may take its place.
keep_installed() {
  [ -f "$records/$1/${2##*/}.release" ] && is_version "$(CHECKPOINT_DISABLE=1 "$2" version 2>&1)" "$3" && return
  refuse "The configuration names its own ${2##*/} $3, and this host does not have it." \
    "Put it in a folder as ${2##*/}, and name that folder in WARRENCTL_FILES."
}

# need_tool NAME: installs the package of the same name where the command is missing.
need_tool() { command -v "$1" >/dev/null || ensure_packages "$1"; }

# fetch FILE URL: sets $fetched to a file, named as in a mirror. An empty URL says that it must be supplied.
fetch() {
  fetched=$supplies/$1
  is_supplied "$1" && return
  [ -n "$2" ] || fail "$1 is not in the folder that WARRENCTL_FILES names." 'Copy the mirror folder there.'
  fetched=$scratch/${1##*/}
  command -v wget >/dev/null || command -v curl >/dev/null || ensure_packages curl ca-certificates
  if command -v curl >/dev/null; then
    quietly curl --fail --silent --show-error --location --connect-timeout 30 --speed-time 30 --output "$fetched" "$2"
  else
    quietly wget -T 30 -O "$fetched" "$2"
  fi
}

# Prints a key file as gpgv reads it: each armoured block decoded, without its headers and its checksum.
keyring() {
  grep -q 'BEGIN PGP PUBLIC KEY' "$1" || { cat "$1" && return; }
  tr -d '\r' <"$1" | awk '
    /^-----END/ { inside = 0; close("base64 -d") }
    inside && /^[A-Za-z0-9+\/]+=*$/ { print | "base64 -d" }
    /^-----BEGIN/ { inside = 1 }'
}

# check_signature FINGERPRINT KEY CHECKSUMS SIGNATURE: a key that has expired since still vouches for its releases.
check_signature() {
  need_tool gpgv
  keyring "$2" >"$scratch/keyring.gpg"
  status=$(gpgv --homedir "$scratch" --keyring "$scratch/keyring.gpg" --status-fd 1 "$4" "$3" 2>"$scratch/said") || :
  case $status in *' REVKEYSIG '*) fail "${3##*/} is signed by a key that was revoked." "$DISTRUST" ;; esac
  printf '%s\n' "$status" | grep -q "^\[GNUPG:\] VALIDSIG .* $1\$" ||
    fail "${3##*/} is not signed by the key $1:" "$(cat "$scratch/said")" "$DISTRUST"
}

# check_digest CHECKSUMS ARCHIVE
check_digest() {
  expected=$(awk -v name="${2##*/}" '{ sub(/^\*?(\.\/)?/, "", $2) } $2 == name { print $1; exit }' "$1")
  [ -n "$expected" ] || fail "${1##*/} does not list ${2##*/}." 'Check that this version was released for this processor.'
  actual=$(sha256sum <"$2" | cut -d ' ' -f 1)
  [ "$actual" = "$expected" ] || fail "${2##*/} should have the SHA-256 $expected but has $actual." "$DISTRUST"
}

# take_release NAME IDENTITY  FINGERPRINT KEY KEY_URL  FOLDER FOLDER_URL  CHECKSUMS SIGNATURE  AMD64 ARM64
take_release() {
  if [ "$arch" = amd64 ]; then archive=${10}; else archive=${11}; fi
  report fetch release "$archive"
  key=$scratch/$4
  [ -f "$key" ] || { fetch "$4" "$5" && key=$fetched; }
  fetch "$6/$8" "${7:+$7/$8}"
  checksums=$fetched
  fetch "$6/$9" "${7:+$7/$9}"
  check_signature "$3" "$key" "$checksums" "$fetched"
  fetch "$6/$archive" "${7:+$7/$archive}"
  check_digest "$checksums" "$fetched"
  case $archive in
    *.zip) need_tool unzip && unzip -p "$fetched" "$1" >"$scratch/$1" ;;
    *) tar -xzOf "$fetched" "$1" >"$scratch/$1" ;;
  esac || fail "$1 could not be unpacked from $archive."
  rm -f "$scratch/$archive"
  echo "$2" >"$scratch/$1.identity"
}

# install_program PATH VERSION: installs what was taken above, if anything was.
install_program() {
  [ -f "$scratch/${1##*/}.identity" ] || return 0
  read -r identity <"$scratch/${1##*/}.identity"
  has_binary "$1" "$identity" && return
  make_folder "${1%/*}"
  locate "$1"
  (umask 077 && mkdir -p "${new%/*}")
  cp "$scratch/${1##*/}" "$new" || { rm -r "${new%/*}" && fail "$1 could not be written."; }
  ensure_binary "$1" "$identity" "$2"
}
