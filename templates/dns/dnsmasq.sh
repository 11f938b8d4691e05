# shellcheck shell=sh disable=SC2034,SC2154,SC2086
# --- A drop-in for a dnsmasq that is the host's own, and stays so ---

# expect_dnsmasq DOMAIN PORT UPSTREAMS: reads its settings, and refuses one that a drop-in would not make serve.
expect_dnsmasq() {
  consul_domain=$1 consul_port=$2 wanted_servers=$3
  guarded_services="$guarded_services dnsmasq"
  read_resolver
  read_dnsmasq "$1"
  find_loader
  if ! command -v dnsmasq >/dev/null || ! service_exists dnsmasq; then
    obstacle dns.dnsmasq-missing 'dns.method is dnsmasq, but there is no service of that name.' 'Leave the method out.'
    return
  fi
  [ "$mode" = image ] || expect_way_to_dnsmasq
  each_dnsmasq_setting expect_no_rival
  # A dnsmasq that runs on settings which have since been broken would not come back from a restart.
  set --
  while IFS='|' read -r key value source; do
    case $key:$source in conf-file:its* | conf-dir:its*) set -- "$@" "--$key=$value" ;; esac
  done <<SETTINGS
$dnsmasq_settings
SETTINGS
  output=$(dnsmasq --test "$@" 2>&1) || case $output in
    */warrenctl*.conf*) ;;
    *) obstacle dns.dnsmasq-settings "dnsmasq refuses its own settings, so it would not start again: ${output##*dnsmasq: }." 'Correct that line.' ;;
  esac
  $is_loaded || [ -n "$loader" ] ||
    obstacle dns.dnsmasq-no-file 'dnsmasq reads no configuration file or folder, so it would not read a drop-in.' \
      'Start it with --conf-dir=/etc/dnsmasq.d.'
}

expect_way_to_dnsmasq() {
  read_local_server
  own_cure='Put "nameserver 127.0.0.1" in /etc/resolv.conf as its only server, and keep the DHCP client from rewriting that file.'
  [ -n "$dnsmasq_pid" ] || expect_port_53 0100007F
  if [ -z "$local_server" ]; then
    # As it starts, dnsmasq tells resolvconf about itself.
    [ "$resolv_conf:$dnsmasq_pid" = resolvconf: ] ||
      obstacle dns.dnsmasq-bypassed "/etc/resolv.conf does not lead to dnsmasq: its first server is ${first_server:-missing}." "$own_cure"
  elif [ -n "$dnsmasq_pid" ] && ! dnsmasq_listens; then
    obstacle dns.dnsmasq-address "dnsmasq does not listen on port 53 of $local_server, which programs ask." \
      "Add listen-address=$local_server to its settings, remove any port=, and restart it."
  elif known file /etc/resolv.conf && read -r heading </etc/resolv.conf && [ "$heading" = "$resolv_conf_heading" ]; then
    obstacle dns.dnsmasq-bypassed '/etc/resolv.conf is the one that warrenctl keeps for Unbound, and with dnsmasq it keeps none.' \
      "Remove its first line, and keep the DHCP client from rewriting that file."
  elif has_musl; then
    for server in $nameservers; do
      case $server in 127.* | ::1) continue ;; esac
      obstacle dns.dnsmasq-raced "/etc/resolv.conf lists $server beside dnsmasq, and musl takes the first answer from either." \
        "Give dnsmasq server=$server. $own_cure"
      break
    done
  fi
}

# dnsmasq adds settings up, so a drop-in cannot take one back.
expect_no_rival() {
  case $1:$2 in
    server:*"#$consul_port") ;;
    server:*"/$consul_domain/"* | local:*"/$consul_domain/"* | address:*"/$consul_domain/"*)
      obstacle dns.dnsmasq-domain "dnsmasq has $1=$2 in $3, which keeps those names from Consul." 'Remove that setting.'
      ;;
    server:/*) ;;
    server:*)
      [ -z "$wanted_servers" ] || case " $wanted_servers " in
        *" $2 "*) ;;
        *) obstacle dns.dnsmasq-upstreams "dnsmasq has server=$2 in $3, and would ask it as well as dns.upstreams." 'Remove that setting, or leave dns.upstreams out.' ;;
      esac
      ;;
  esac
}

note_loader() {
  folder=${2%%,*} && folder=${folder%/}
  case $1:$folder in
    "conf-dir:${dnsmasq_drop_in%/*}") ! folder_takes "$2" warrenctl.conf || is_loaded=true ;;
    *[!a-zA-Z0-9:/._-]* | *:/run/* | *:/var/run/* | *:/usr/share/*) ;;
    conf-dir:/*) ! folder_takes "$2" warrenctl.conf || other_folder=${other_folder:-$folder} ;;
    conf-file:/*) [ ! -f "$2" ] || [ "$3" != 'its command line' ] || main_file=${main_file:-$2} ;;
  esac
}

# Where dnsmasq does not read the drop-in's folder, sets $loader to a file that it does read, to name the drop-in in.
find_loader() {
  is_loaded=false other_folder='' main_file='' loader=''
  each_dnsmasq_setting note_loader
  if $is_loaded; then
    return
  elif [ -n "$other_folder" ]; then
    loader=$other_folder/warrenctl.conf
  elif [ -n "$main_file" ]; then
    loader=$(readlink -f "$main_file")
  fi
}

# fit_drop_in PATH TEXT: prints the drop-in without the lines that would do harm here.
fit_drop_in() {
  unfit=
  # Without either, dnsmasq listens on every address, and a first listen-address would take all the others from it.
  has_dnsmasq_setting interface || has_dnsmasq_setting listen-address || unfit='/^listen-address=/d'
  # An image has no reverse zones.
  [ "$mode" != image ] || unfit="$unfit$nl/^conf-file=/d"
  printf %s "$2" | sed "$unfit"
}

# Ends what begin_service began.
finish_dnsmasq() {
  if [ -n "$loader" ]; then
    planning || { remember loader "$loader" && remember undo "$(unload_command "$loader")"; }
    ensure_merged block_last "$loader" 644 root:root restart "conf-file=$dnsmasq_drop_in$nl"
  fi
  finish_service '' 'listening 53'
  spare_service dnsmasq
  # These files are the operator's to edit, so destroy must not put an older version back.
  for path in $loader /etc/resolv.conf; do
    if planning || ! known file "$path"; then continue; fi
    forget "file $path"
    rm -f "$home/original$path"
  done
}
