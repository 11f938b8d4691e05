# shellcheck shell=sh disable=SC2034,SC2154,SC2086
# --- A change to DNS undoes itself if it fails, or if names that resolved before no longer do ---

guarded_services='warrenctl-dns unbound systemd-resolved'

# begin_guard PATHS NAME...: notes these files, the services and which of the names resolve.
begin_guard() {
  [ "$mode" = apply ] || return 0
  read_loaders
  guarded_paths="$1 $loaders ${loader:-}"
  shift
  # A dnsmasq that has nothing of warrenctl's, and is to get nothing, is not restarted.
  ! known file "$dnsmasq_drop_in" || guarded_services="${guarded_services% dnsmasq} dnsmasq"
  resolved_before=$(resolving "$@")
  snapshot=$(mktemp -d /run/warrenctl-guard.XXXXXX)
  cp -a "$home" "$snapshot/records"
  for path in $guarded_paths; do keep "$path" "$snapshot/files"; done
  were=
  for name in $guarded_services; do
    read_service "$name"
    were="$were$name running $running$nl$name enabled $enabled$nl"
  done
  trap roll_back EXIT
  trap 'exit 1' INT TERM
}

roll_back() {
  trap '' INT TERM
  set +e
  discard_staged
  {
    for name in $guarded_services; do
      has_line "$were" "$name running true" || control_service stop "$name"
      has_line "$were" "$name enabled true" || disable_service "$name"
    done
    for path in $guarded_paths; do restore "$path" "$snapshot/files"; done
    printf %s "$ledger" | sed -n 's/^directory //p' | sort -r | xargs rmdir
    rm -rf "$home"
    mv "$snapshot/records" "$home"
    (reload_init)
    for name in $guarded_services; do
      ! has_line "$were" "$name enabled true" || enable_service "$name"
      ! has_line "$were" "$name running true" || control_service restart "$name"
    done
    [ "$resolv_conf" != resolvconf ] || resolvconf -u
    rm -rf "$snapshot"
  } >/dev/null 2>&1 9>&-
  echo 'The host has put its previous DNS settings back.' >&2
  exit 1
}

all_still_resolve() {
  resolved_now=$(resolving $resolved_before)
  for lost in $resolved_before; do has_line "$resolved_now" "$lost" || return 1; done
}

end_guard() {
  [ "$mode" = apply ] || return 0
  within 6 all_still_resolve || fail "$lost resolved before the change, but not after it. Check the dns section, above all its upstreams."
  trap discard_staged EXIT
  rm -rf "$snapshot"
}
