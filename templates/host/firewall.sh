# shellcheck shell=sh disable=SC2154
# --- Rules in ufw. Each is PROTOCOL PORTS SOURCE ---

# ufw's own files are read, since each start of ufw takes as long as a whole plan.
has_rule() {
  case $3 in any) set -- "$1" "$2" 0.0.0.0/0 ;; esac
  grep -qsF -e "### tuple ### allow $1 $2 0.0.0.0/0 any $3 in" -e "### tuple ### allow $1 $2 ::/0 any $3 in" \
    /etc/ufw/user.rules /etc/ufw/user6.rules /lib/ufw/user.rules /lib/ufw/user6.rules
}

close_ports() { ! command -v ufw >/dev/null || ufw --force delete allow proto "$1" from "$3" to any port "$2"; }

# A rule that the host had before stays the host's, and so outlasts destroy.
open_ports() {
  has_rule "$@" && return
  report create 'firewall rule' "$2/$1 from $3"
  planning && return
  remember undo "close_ports $*"
  quietly ufw allow proto "$1" from "$3" to any port "$2" comment warrenctl
}

# ensure_rules RULE...: opens these, then closes all others that this component has opened.
# shellcheck disable=SC2086
ensure_rules() {
  command -v ufw >/dev/null || return 0
  wanted=
  for rule; do
    open_ports $rule
    wanted=$wanted$rule$nl
  done
  while read -r kind command protocol ports source; do
    [ "$kind $command" = 'undo close_ports' ] || continue
    has_line "$wanted" "$protocol $ports $source" && continue
    report remove 'firewall rule' "$ports/$protocol from $source"
    planning && continue
    quietly close_ports "$protocol" "$ports" "$source" </dev/null
    forget "undo close_ports $protocol $ports $source"
  done <<LEDGER
$ledger
LEDGER
}
